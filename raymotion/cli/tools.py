"""Commands for looking around."""

import json
import sys
from typing import Annotated

from typer import Option

from raymotion.cli import options as o
from raymotion.cli.output import print_json, working


def recipe(
    method: o.MethodName,
    data: o.Data = "demo",
    budget: o.Budget = "quick",
    changes: o.Changes = None,
    workspace: o.WorkspacePath = None,
    as_json: o.Json = False,
) -> None:
    """Print a recipe (a method's hyperparameters) as YAML for `train --recipe`, with each field described."""
    from raymotion.api import load_data
    from raymotion.methods.registry import make_recipe

    with working():
        made = make_recipe(method, budget, load_data(data, workspace=workspace).spec, o.parse_changes(changes))
    if as_json:
        print_json(made.flat())
    else:
        print(f"method: {json.dumps(method)}\nbudget: {budget}\nrecipe:")
        meanings = made.meanings()
        for name, value in made.flat().items():
            meaning = meanings.get(name, "")
            print(f"  {name}: {json.dumps(value)}".ljust(36) + f"  # {' '.join(meaning.split())}" * bool(meaning))


def ui(port: Annotated[int, Option(help="The port on 127.0.0.1.")] = 5000, workspace: o.WorkspacePath = None) -> None:
    """Open MLflow on this workspace, bound to loopback."""
    from raymotion.storage.workspace import Workspace
    from raymotion.tracking.ui import HOST, check_servable, serve

    place = Workspace.at(workspace)
    check_servable(place, port)
    print(f"MLflow will answer at http://{HOST}:{port} in a few seconds. Ctrl-C stops it.", file=sys.stderr, flush=True)
    serve(place, port)
