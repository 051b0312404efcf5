"""Commands that measure speed and scaling."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

import raymotion
from raymotion.cli import options as o
from raymotion.cli.output import data_label, print_json, print_table, working


def bench(
    method: o.MethodName,
    data: o.Data = "demo",
    budget: o.Budget = "quick",
    changes: o.Changes = None,
    stage: Annotated[str | None, Option(help="The stage to time. The default is the last.")] = None,
    threads: Annotated[int | None, Option(help="The default is every core.")] = None,
    precision: Annotated[str | None, Option(metavar="fp32|bf16", help="In place of the recipe's.")] = None,
    steps: Annotated[int, Option(help="How many steps to take the median of.")] = 7,
    seed: o.Seed = 0,
    workspace: o.WorkspacePath = None,
    as_json: o.Json = False,
) -> None:
    """Time one training step, and one prediction."""
    with working():
        result = raymotion.bench(**o.forwarded(locals()))
    if as_json:
        print_json(asdict(result))
    else:
        print(
            f"{result.method}, {result.stage} stage, on {data_label(result.data, result.synthetic)}: batch "
            f"{result.batch_size}, {result.precision}{', compiled' if result.compiled else ''}, {result.device}, "
            f"threads {result.threads}\n"
            f"{result.seconds_per_step:.3f} s a step, {result.matmul_units:.1f} matmul units, "
            f"{result.peak_memory_gb:.2f} GB at the peak\n{1000 * result.latency_seconds:.1f} ms for 50 futures"
        )


@o.with_compute_flags
def scale(
    method: o.MethodName,
    kind: Annotated[
        str,
        Option(
            metavar="strong|weak|width|data|k|compute", help="Throughput against workers, or quality against the rest."
        ),
    ] = "strong",
    values: Annotated[
        str | None,
        Option(
            metavar="1,2,4", help="Counts of workers, widths, shares of the data, values of K, or multiples of compute."
        ),
    ] = None,
    project: Annotated[str | None, Option(metavar="8,16", help="Counts of workers to project to, unmeasured.")] = None,
    seconds: Annotated[float, Option(help="How long each count of workers is timed.")] = 10,
    seeds: Annotated[int, Option(help="How many times each model of a study of quality is trained.")] = 3,
    data: o.Data = "demo",
    budget: o.Budget = "quick",
    changes: o.Changes = None,
    seed: o.Seed = 0,
    name: o.Name = None,
    *,
    compute: dict[str, Any],
    allow_code_change: o.AllowCodeChange = False,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Measure how throughput and quality scale."""
    with working():
        result = raymotion.scale(
            **o.forwarded(locals(), "values", "project"),
            values=o.parse_numbers(values, "--values", float),
            project=o.parse_numbers(project, "--project", int),
        )
    if as_json:
        print_json(asdict(result))
    else:
        print(f"\n{result.title}\n")
        print_table(result.table())
        print("", *result.answer, f"Plot: {result.plot}", sep="\n")
