"""Commands for looking around."""

import sys
from typing import Annotated

from typer import Option

from raymotion.cli import options as o
from raymotion.cli.output import print_json, print_table, working
from raymotion.tables import Table


def recipe(
    method: o.MethodName,
    data: o.Data = "demo",
    budget: o.Budget = "quick",
    changes: o.Changes = None,
    workspace: o.WorkspacePath = None,
    as_json: o.Json = False,
) -> None:
    """List the fields that --set and search spaces can change."""
    from raymotion.api import load_data
    from raymotion.methods.registry import make_recipe

    with working():
        made = make_recipe(method, budget, load_data(data, workspace=workspace).spec, o.parse_changes(changes))
    if as_json:
        print_json(made.flat())
    else:
        meanings = made.meanings()
        rows = [[name, str(value), meanings[name]] for name, value in made.flat().items()]
        print_table(Table(["field", "value", "meaning"], rows))


def ui(port: Annotated[int, Option(help="The port on 127.0.0.1.")] = 5000, workspace: o.WorkspacePath = None) -> None:
    """Open MLflow on this workspace, bound to loopback."""
    from raymotion.storage.workspace import Workspace
    from raymotion.tracking.ui import HOST, check_servable, serve

    place = Workspace.at(workspace)
    check_servable(place, port)
    print(f"MLflow will answer at http://{HOST}:{port} in a few seconds. Ctrl-C stops it.", file=sys.stderr, flush=True)
    serve(place, port)
