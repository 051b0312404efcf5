"""A researcher edits their method between commands."""

import json
import shutil
from functools import partial

import pytest

import raymotion
from tests.support.commands import PROJECT, run
from tests.support.records import mlflow_client, sweep_runs

pytestmark = pytest.mark.slow

METHOD = """
import torch
from torch import nn

import helper
from raymotion.methods import Method, Recipe, Stage


class MineRecipe(Recipe):
    spread: float = 0.01


class Mine(Method[MineRecipe]):
    @classmethod
    def default_recipe(cls, budget, spec):
        return MineRecipe(epochs=1, samples_per_epoch=10, batch_size=5)

    def __init__(self, recipe, spec):
        super().__init__(recipe, spec)
        self.step = nn.Linear(3, 3)

    def stages(self):
        return [Stage("fit", self.step, self.loss, {"error": 1.0}, self.recipe, reads=Recipe())]

    def loss(self, batch):
        return {"error": helper.error(self.step(batch.history[:, -1:]), batch.future)}

    def sample(self, history, k):
        noise = torch.randn(len(history), k, self.spec.horizon, *history.shape[2:])
        futures = self.step(history[:, None, -1:]) + self.recipe.spread * noise
        return futures - futures[..., :1, :]
"""
HELPER = "def error(guess, truth):\n    return (guess - truth).square().mean()\n"
EDITED = HELPER.replace("guess - truth", "guess + 2 * truth")
SPACE = "sampler: random\nconstraints:\nparameters:\n  spread: {low: 0.005, high: 0.02}\n"


@pytest.fixture
def lab(tmp_path, workspace, tiny_folder):
    """Run a command in a folder that holds the method. `lab.helper` is the file to edit."""
    for name, text in {"mine.py": METHOD, "helper.py": HELPER, "space.yaml": SPACE}.items():
        (tmp_path / name).write_text(text)

    def command(*words, workspace=workspace):
        data = ["--data", tiny_folder] if words[0] in ("train", "sweep") else []
        return run(*words, *data, "--json", workspace=workspace, cwd=tmp_path)

    command.helper = tmp_path / "helper.py"
    return command


def test_a_named_run_refuses_an_edit_and_a_new_one_does_not_take_the_old_stage(lab, workspace):
    first = lab("train", "mine:Mine", "--name=edited").json
    lab.helper.write_text(f'"""Losses."""\n\n# A remark.\n{HELPER}')
    assert lab("train", "mine:Mine", "--name=edited").json == first

    lab.helper.write_text(EDITED)
    lab("train", "mine:Mine", "--name=edited").assert_refused("helper.py", "--allow-code-change")
    kept = lab("train", "mine:Mine", "--name=edited", "--allow-code-change").json
    assert kept == first | {"variant": "from before the code changed"}
    assert (workspace / "runs" / "edited" / "code" / first["code"] / "helper.py").read_text() == HELPER
    scored = lab("evaluate", first["model"], "--metrics=ade", "--split=validation")
    assert scored.json["variant"] == "code changed since training" and "helper.py" in scored.json["warnings"][0]

    second = lab("train", "mine:Mine", "--name=edited-again").json
    assert second["code"] != first["code"] and second["metrics"]["ade"] != first["metrics"]["ade"]


def test_an_unnamed_run_goes_on_after_a_crash_is_fixed_and_trains_anew_after_an_edit(lab, tmp_path):
    # In the shared workspace, another test's `Mine` may have taken the default name.
    train = partial(lab, "train", "mine:Mine", workspace=tmp_path / "results")
    lab.helper.write_text(HELPER.replace("square", "sqare"))
    assert "sqare" in train().err
    lab.helper.write_text(HELPER + "\n" * 9)
    first = train().json
    lab.helper.write_text(EDITED)
    second = train().json
    assert first["model"].endswith("mine-tiny-quick/model") and first["variant"] == second["variant"] == ""
    assert second["model"] != first["model"] and second["metrics"] != first["metrics"]


def test_a_sweep_and_its_seeds_refuse_an_edit_or_mark_what_came_after_it(lab, workspace):
    sweep = ["sweep", "mine:Mine", "--space=space.yaml", "--name=edited"]
    confirm = ["confirm", "edited", "--pick=0"]
    assert lab(*sweep, "--trials=1").code == lab(*confirm, "--seeds=1").code == 0
    lab.helper.write_text(EDITED)
    lab(*sweep, "--trials=2").assert_refused("helper.py")
    lab(*confirm, "--seeds=2").assert_refused("helper.py")

    before, after = lab(*sweep, "--trials=2", "--allow-code-change").json["trials"]
    mark = f"changed code {after['code'][:6]}"
    assert (before["variant"], after["variant"]) == ("", mark)
    (point,) = lab(*confirm, "--seeds=2").json["points"]
    assert point["variant"] == f"{mark} in 1 of 2 seeds"
    for file in ("points.csv", "confirmed.tex", "report.html"):
        assert mark in (workspace / "sweeps" / "edited" / file).read_text()
    _, runs = sweep_runs(mlflow_client(workspace), "edited")
    assert [(run.data.tags["code"], run.data.tags["variant"]) for run in runs] == [
        (before["code"], ""),
        (after["code"], mark),
    ]


def test_an_edit_to_our_layers_is_refused_and_an_upgrade_goes_on(tmp_path, workspace, tiny_folder):
    package = shutil.copytree(PROJECT / "raymotion", tmp_path / "raymotion")
    small = ["--set=epochs=1", "--set=samples_per_epoch=32", "--set=width=4", "--data", tiny_folder, "--json"]

    def train(name):
        return run("train", "cvae", f"--name={name}", *small, workspace=workspace, cwd=tmp_path)

    first = train("ours").json
    with (package / "nn" / "gaussian.py").open("a") as file:
        file.write("\n\ndef noise(like, *shape):\n    return like.new_ones(shape)\n")
    train("ours").assert_refused("raymotion/nn/gaussian.py")
    assert train("ours-again").json["metrics"]["ade"] != first["metrics"]["ade"]

    (package / "version.py").write_text('__version__ = "9.0"\n')
    upgraded = train("ours")
    assert upgraded.json == first and upgraded.err.count("goes on with 9.0") == 1
    history = json.loads((workspace / "runs" / "ours" / "run.json").read_text())["code"]
    assert [code["release"] for code in history] == [raymotion.__version__, "9.0"]
