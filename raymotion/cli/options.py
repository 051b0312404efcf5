"""Options that commands share, and parsers for their values."""

import re
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from raymotion.errors import InputError
from raymotion.execution.options import Compute, spliced

N = TypeVar("N", int, float)

METHOD_HELP = "gsps, dlow, divsamp, hit-dvae, lcp-vae, anchors, diffusion, a baseline, or package.module:Class."
MethodName = Annotated[str, Argument(metavar="METHOD", help=METHOD_HELP)]
Data = Annotated[str, Option(help="demo, an imported name, or a path, which is imported on first use.")]
Budget = Annotated[str, Option(metavar="quick|standard|paper", help="The model's size and schedule.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help="Override a recipe field. `raymotion recipe METHOD` lists them."),
]
Init = Annotated[
    Path | None, Option(metavar="MODEL", help="Start from these weights: a model's folder, or a state dict file.")
]
MinApd = Annotated[
    float | None,
    Option(metavar="APD", help="The APD to reach with natural poses. A sweep has one by default, which 0 removes."),
]
Seed = Annotated[int, Option(help="Seeds everything.")]
Name = Annotated[str | None, Option(help="Names the work. The same name resumes it.")]
SplitName = Annotated[str, Option(metavar="train|validation|test", help="The split whose windows are used.")]
Fix = Annotated[str | None, Option(metavar="PART", help="A body part whose motion the futures share, such as legs.")]
Mode = Annotated[bool, Option("--mode", help="The single likeliest future, in place of samples (anchors, LCP-VAE).")]
Draws = Annotated[
    int | None, Option(help="Draw this many futures, and reduce them to --samples by k-means. Results say so.")
]
Diversity = Annotated[
    float | None,
    Option(
        help="The setting in the model's diversity_range, from 0 to 1. The default reaches its --min-apd, or is 0.5."
    ),
]
Address = Annotated[str | None, Option(help="A running Ray cluster: auto, or HOST:PORT.")]
AllowCodeChange = Annotated[
    bool, Option("--allow-code-change", help="Go on although the method's code has changed. The results say so.")
]
WorkspacePath = Annotated[
    Path | None, Option(metavar="DIR", help="Where results live. The default is RAYMOTION_WORKSPACE, or ./results.")
]
Storage = Annotated[
    str | None, Option(metavar="URI", help="What all nodes share, such as s3://BUCKET/FOLDER. Or RAYMOTION_STORAGE.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else, on standard output.")]

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_SPAN = r"(\d+(?:\.\d+)?)\s*(min|[smhd])\s*"


def with_compute_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each compute option. It gets their values as `compute`."""
    options = [each for each in fields(Compute) if "help" in each.metadata]

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        command(compute={each.name: arguments.pop(each.name) for each in options}, **arguments)

    def flag(option: Any) -> Any:
        return Annotated[option.type, Option(f"--{option.name.replace('_', '-')}", help=option.metadata["help"])]

    return spliced(wrapper, {each.name: (flag(each), each.default) for each in options})


def forwarded(arguments: dict[str, Any], *own: str) -> dict[str, Any]:
    """A command's `locals()` as arguments of its Python function, without `--json` and the command's `own`."""
    kept = {name: value for name, value in arguments.items() if name not in ("as_json", "compute", *own)}
    kept |= arguments.get("compute", {})
    return kept | ({"changes": parse_changes(kept["changes"])} if "changes" in kept else {})


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    from raymotion.storage.text import parse_yaml

    changes = {}
    for assignment in assignments or []:
        field, equals, value = assignment.partition("=")
        if not equals or not value.strip():
            raise InputError(f"--set {assignment}: write FIELD=VALUE, as in --set epochs=20.")
        changes[field.strip().lower()] = parse_yaml(value, f"--set {field}")
    return changes


def parse_duration(text: str | None) -> float | None:
    if text is None:
        return None
    if not re.fullmatch(f"({_SPAN})+", text.strip().lower()):
        raise InputError(f"--time {text}: give a duration with its unit, such as 90s, 30m or 1h30m.")
    return sum(float(amount) * _SECONDS[unit] for amount, unit in re.findall(_SPAN, text.lower()))


def parse_numbers(text: str | None, flag: str, kind: type[N]) -> list[N]:
    try:
        return [kind(word) for word in (text or "").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} {text}: give comma-separated numbers, as in 1,2,4.") from None
