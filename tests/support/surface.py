"""What programs can rely on, as a flat set of facts. `python -m tests.support.surface` records them for a release."""

import dataclasses
import inspect
import io
import json
import shutil
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import typer
from pydantic import BaseModel
from torch import nn

import raymotion
import raymotion.methods
from raymotion.api.sweeps import SweepOptions
from raymotion.cli import app
from raymotion.methods.registry import METHODS, make_recipe
from tests.support.commands import PROJECT

RELEASED = PROJECT / "tests" / "released"


def _arguments(name, function):
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = place if argument.kind is argument.POSITIONAL_OR_KEYWORD else "keyword"
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        if argument.kind is not argument.VAR_KEYWORD:
            yield f"{name}({where}: {argument.name}{default})"


def _members(name, kind):
    yield name
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    yield from (f"{name}.{field}" for field in getattr(kind, "model_fields", ()))
    inherited = {*dir(BaseModel), *dir(nn.Module), *dir(Exception)}
    for member in {member for member in dir(kind) if not member.startswith("_")} - inherited:
        value = inspect.getattr_static(kind, member)
        value = getattr(value, "__func__", value)
        yield from _arguments(f"{name}.{member}", value) if inspect.isfunction(value) else [f"{name}.{member}"]


def _flags(name, command):
    yield name
    for option in command.params:
        yield from (f"{name} {flag} = {option.default!r}" for flag in [*option.opts, *option.secondary_opts])
    for word, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{name} {word}", inner)


def _keys(name, value):
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{name}.{key}"
        yield from _keys(f"{name}.{key}", inner)
    for inner in value if isinstance(value, list) else ():
        yield from _keys(f"{name}[]", inner)


def python_api():
    for module in (raymotion, raymotion.methods):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value):
                yield from _members(name, value)
            else:
                yield from _arguments(name, value) if inspect.isfunction(value) else [name]
    for option in dataclasses.fields(SweepOptions):
        yield f"raymotion.run_sweep(keyword: {option.name})"
        yield f"raymotion.run_sweep(keyword: {option.name}={option.default!r})"
    for name in ("Batch", "Stage"):
        yield from _arguments(name, getattr(raymotion.methods, name))


def command_line():
    return _flags("raymotion", typer.main.get_command(app))


def _printed_keys(commands, home):
    for name, words in commands.items():
        with redirect_stdout(printed := io.StringIO()):
            app([*map(str, words), "--json", "--workspace", str(home)], standalone_mode=False)
        yield from _keys(f"{name} --json", json.loads(printed.getvalue()))


def results(scratch):
    """The keys of every command's JSON, and the attributes of what the functions return. No Ray is needed."""
    yield from _results_without_ranges(scratch)
    yield from _results_with_ranges(scratch)


def _results_with_ranges(scratch):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v2", scratch / "ranged")
    (data,) = (home / "corpora").iterdir()
    short = ["--set=epochs=1", "--set=samples_per_epoch=32", "--set=width=4"]
    commands = {
        "report": ["report", "example"],
        "evaluate --name": [
            "evaluate",
            "zero-velocity",
            "--data",
            data,
            "--name=still",
            "--samples=2",
            "--metrics=ade",
        ],
        "compare with a record": ["compare", "example", "still"],
        "train with a range": ["train", "anchors", "--data", data, *short],
        "data import": ["data", "import", data, "--name", "again"],
        "data list": ["data", "list"],
        "data remove": ["data", "remove", "again"],
    }
    yield from _printed_keys(commands, home)
    comparison = raymotion.compare(["example", "still"], workspace=home)
    yield from _members("compare().recorded[]", type(comparison.recorded[0]))
    yield from _members("run_sweep().points[]", type(comparison.sweeps[0].points[0]))


def _results_without_ranges(scratch):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v1", scratch / "workspace")
    (data,) = (home / "corpora").iterdir()
    corpus, model = raymotion.load_data(data), raymotion.load(home / "runs" / "example")
    np.save(scratch / "history.npy", corpus.positions[:3])
    fields = json.loads((home / "runs" / "example" / "run.json").read_text())["identity"]["recipe"]
    changes = {name: value for name, value in fields.items() if name != "weights.kl"}
    same = ["cvae", "--data", data, *(f"--set={name}={json.dumps(value)}" for name, value in changes.items())]
    named = [*same, "--name", "example"]
    commands = {
        "sweep": ["sweep", *named, "--space", home / "space.yaml", "--samples", 2, "--trials", 2],
        "sweep --dry-run": ["sweep", *named, "--space", home / "space.yaml", "--samples", 2, "--dry-run"],
        "confirm": ["confirm", "example", "--pick", 0, "--seeds", 1],
        "compare": ["compare", "example"],
        "train": ["train", *named],
        "evaluate": ["evaluate", home / "runs" / "example", "--metrics", "core", "--curves", "--samples", 2],
        "predict": ["predict", home / "runs/example", "--history", scratch / "history.npy", "--out", scratch / "o.npy"],
        "bench": ["bench", *same, "--steps", 1],
        "scale": ["scale", *named, "--kind", "width", "--values", 2],
        "data info": ["data", "info", data],
        "data windows": ["data", "windows", data, "--out", scratch / "windows.npz"],
        "cluster check": ["cluster", "check", PROJECT / "clusters" / "lab.yaml"],
    }
    yield from _printed_keys(commands, home)

    options = {"changes": changes, "name": "example", "workspace": home}
    comparison = raymotion.compare(["example"], workspace=home)
    confirmation = raymotion.confirm("example", picks=[0], seeds=1, workspace=home)
    returned = {
        "load()": model,
        "load_data()": corpus,
        "train()": raymotion.train("cvae", corpus, **options),
        "evaluate()": raymotion.evaluate(model, corpus, metrics=["core"], workspace=home),
        "scale()": raymotion.scale("cvae", corpus, kind="width", values=[2], **options),
        "compare()": comparison,
        "run_sweep()": comparison.sweeps[0],
        "run_sweep().trials[]": comparison.sweeps[0].trials[0],
        "confirm()": confirmation,
        "confirm().points[]": confirmation.points[0],
    }
    for name, value in returned.items():
        yield from _members(name, type(value))
    for method in METHODS:
        yield from (f"recipe {method}: {field}" for field in make_recipe(method, "quick", corpus.spec).flat())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        facts = {"python": python_api(), "flags": command_line(), "results": results(Path(folder))}
        for part, lines in facts.items():
            with (RELEASED / f"{part}.txt").open("a+") as file:
                file.seek(0)
                file.writelines(f"{line}\n" for line in sorted(set(lines) - set(file.read().splitlines())))
