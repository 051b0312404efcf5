"""Commands for looking around."""

import json
import secrets
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from raymotion.cli import options as o
from raymotion.cli.output import print_json, print_table, working
from raymotion.reporting.table import Table


def recipe(
    method: o.MethodName,
    data: o.Data = "demo",
    budget: o.Budget = "quick",
    space: Annotated[
        Path | None, Option(metavar="FILE", help="Start as a sweep of this search space does: a file, default or wide.")
    ] = None,
    changes: o.Changes = None,
    origins: Annotated[bool, Option("--origins", help="With --json, give each field's value and origin.")] = False,
    workspace: o.WorkspacePath = None,
    as_json: o.Json = False,
) -> None:
    """Print a recipe (a method's hyperparameters) as YAML for `train --recipe`, with each value's origin."""
    from raymotion.api import load_data
    from raymotion.methods.registry import traced_recipe

    with working():
        spec = load_data(data, workspace=workspace).spec
        overrides = {}
        if space is not None:
            from raymotion.methods.registry import make_recipe
            from raymotion.search.default_spaces import space_for

            searched, _ = space_for(space, method, make_recipe(method, budget, spec), spec)
            overrides["search space"] = searched.recipe
        overrides["--set"] = o.parse_changes(changes)
        made, origin_of = traced_recipe(method, budget, spec, overrides)

    values = made.flat()
    if as_json and origins:
        print_json({name: {"value": value, "origin": origin_of[name]} for name, value in values.items()})
    elif as_json:
        print_json(values)
    else:
        print(f"method: {json.dumps(method)}\nbudget: {budget}\nrecipe:")
        meanings = made.meanings()
        for name, value in values.items():
            assignment = f"  {name}: {json.dumps(value)}"
            meaning = " ".join(meanings.get(name, "").split())
            print(f"{assignment:36}  # [{origin_of[name]}] {meaning}".rstrip())


def doctor(
    address: o.Address = None, storage: o.Storage = None, workspace: o.WorkspacePath = None, as_json: o.Json = False
) -> None:
    """Check this machine, or every node of a cluster: versions, GPUs, storage, an all-reduce and each method."""
    from raymotion.doctor.runner import diagnose
    from raymotion.execution.options import Compute
    from raymotion.storage.workspace import Workspace

    with working():
        result = diagnose(Compute(address=address), Workspace.at(workspace, storage).storage, print)
    failed = [check for check in result.checks if check.status == "failed"]
    if as_json:
        print_json(asdict(result))
    else:
        rows = [[c.node, c.check, c.status, "see below" if c in failed else c.detail] for c in result.checks]
        print_table(Table(["node", "check", "status", "detail"], rows))
        print("".join(f"\n{c.node}, {c.check}: {c.detail}" for c in failed) or "\nNo check failed.")
    raise Exit(1 if failed else 0)


def ui(port: Annotated[int, Option(help="The port on 127.0.0.1.")] = 5000, workspace: o.WorkspacePath = None) -> None:
    """Serve this workspace's MLflow UI on loopback, and print private links to the Pareto fronts in it."""
    from raymotion.storage.workspace import Workspace
    from raymotion.tracking.ui import address, link_lines, listen, serve

    home = Workspace.at(workspace)
    token = secrets.token_hex(24)
    with listen(home, port) as listener:
        print(f"MLflow is at {address(port, token)}\nOnly these links let you in. Ctrl-C stops it.")
        print(*link_lines(home, port, token), sep="\n", flush=True)
        serve(home, listener, token)
