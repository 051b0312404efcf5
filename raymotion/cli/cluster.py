"""`raymotion cluster`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from raymotion.cli import options as o
from raymotion.cli.output import print_json, print_table, working
from raymotion.reporting.table import Table

app = Typer(help="Check cluster files, and start Ray in a Slurm job.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def check(
    file: Annotated[Path, Argument(help="A Slurm batch script, a file for `ray up`, or a KubeRay job.")],
    as_json: o.Json = False,
) -> None:
    """Validate a cluster file without touching a cloud, and print how large the cluster can grow."""
    from raymotion.execution.cluster_files.check import check_cluster

    with working():
        result = check_cluster(file.expanduser())
    if as_json:
        print_json(asdict(result))
        return
    rows = [
        [kind.name, *("?" if count is None else int(count) for count in (kind.cpus, kind.gpus)), kind.most]
        for kind in result.node_types
    ]
    print_table(Table(["node type", "CPUs", "GPUs", "at most"], rows))
    gpus = "whatever GPUs they have" if result.max_gpus is None else f"{result.max_gpus} GPUs"
    nodes = "1 node" if result.max_nodes == 1 else f"{result.max_nodes} nodes"
    print(f"\n{file} is valid. It allows at most {nodes}, the head included, and {gpus}.")
    for quota, vcpus in result.quotas.items():
        print(f"It needs {vcpus} vCPUs of the AWS quota '{quota}'.")
    for warning in result.warnings:
        print(f"Warning: {warning}")


@app.command()
def node(address: Annotated[str | None, Option(help="The head to join. Without it, this is the head.")] = None) -> None:
    """Run `ray start --block` on free ports, with this job's CPUs, memory and GPUs. It runs until SIGUSR1."""
    from raymotion.execution.ray.node import run_node

    run_node(address)
