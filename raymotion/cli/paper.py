"""`raymotion paper`."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import raymotion
from raymotion.cli import options as o
from raymotion.cli.output import print_json, working


def paper(
    names: Annotated[
        list[str],
        Argument(metavar="NAME...", help="Confirmed sweeps, runs, baselines, or names from evaluate --name."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write in. Your own files there are left alone.")],
    columns: Annotated[
        str | None,
        Option(
            help="The main table's metrics, with commas. The default is apd,ade,energy,fde,mmade,mmfde,pose_outliers."
        ),
    ] = None,
    by_action: Annotated[str, Option(metavar="METRIC", help="The metric to give for each action.")] = "ade",
    protocol: Annotated[str, Option(metavar="dlow|gsps|divsamp", help="Whose evaluation to follow.")] = "dlow",
    papers: Annotated[
        str | None,
        Option(metavar="all|none|NAMES", help="Whose figures to list. The default is those read at first hand."),
    ] = None,
    caption: Annotated[str | None, Option(help="Of the main table, as plain text.")] = None,
    label: Annotated[str, Option(help="Of the main table. The others' labels begin with it.")] = "tab:results",
    window: Annotated[int | None, Option(help="The test window to draw. The default is a lively one.")] = None,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Write LaTeX tables of test scores, and a figure of the motions."""
    with working():
        options = o.forwarded(locals(), "columns", "papers")
        chosen_papers = None if papers is None else papers.split(",")
        result = raymotion.write_paper(
            **options, columns=None if columns is None else columns.split(","), papers=chosen_papers
        )
    if as_json:
        print_json(asdict(result))
        return
    print(result.main)
    print(f"Wrote to {out}: {', '.join(file.name for file in result.files)}")
    print(f"To see them all: (cd {shlex.quote(str(out))} && pdflatex {result.document.name})")
