"""Make a paper's tables and figure from confirmed sweeps, runs, baselines and recorded scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raymotion.api.inputs import Where, location_of
from raymotion.data.paper import Paper
from raymotion.errors import InputError, unknown
from raymotion.evaluation.names import expand, metric_key
from raymotion.evaluation.own_metrics import MetricName, own_among, require_same_code
from raymotion.evaluation.protocols import protocol_named
from raymotion.methods.registry import DISPLAY_NAMES, canonical_name
from raymotion.results.columns import COLUMNS, column_metrics, derived_columns
from raymotion.results.papers import further_rows, papers_for
from raymotion.results.point import Point
from raymotion.storage.workspace import Workspace
from raymotion.training.progress import ProgressBars

BASELINES = ("zero-velocity", "nearest-neighbour")


@dataclass(frozen=True)
class PaperFiles:
    data: str
    synthetic: bool
    files: list[Path]
    document: Path
    """It shows all the tables and the figure, and compiles with pdflatex."""
    main: str
    """The main table, as Markdown. For a grid alone, it is the table of its trials."""
    latex: str = ""
    """The same table."""

    def _repr_markdown_(self) -> str:
        return self.main


def write_paper(
    names: Sequence[Any],
    out: str | Path,
    *,
    columns: Sequence[MetricName] | None = None,
    by_action: str = "ade",
    protocol: str = "dlow",
    papers: Sequence[str] | None = None,
    caption: str | None = None,
    label: str = "tab:results",
    window: int | None = None,
    figures: Sequence[str] = (),
    curves: bool = False,
    workspace: Where = None,
    storage: Where = None,
) -> PaperFiles:
    """Write LaTeX tables of test scores, and a figure of the motions: main, by action, by horizon, and ablations.

    Args:
        names: Confirmed sweeps, grids and runs on the same data, baselines, and names from `evaluate`.
        out: The folder to write in. Files of your own there are left alone.
        columns, by_action: The metrics of the main and the ablation table, and the one to give for each action.
        protocol, workspace, storage: As in `evaluate`.
        papers: Whose published figures to list: names, `all` or `none`. The default is those read at first hand.
        caption, label: Of the main table.
        window: The number of the test window to draw. The default is a lively one.
        figures: Further figures: `ends`, `noise`, `samples`, `context`, `latents` or `angles`.
        curves: Also draw how each grid's trials trained.

    Returns:
        The `files`, and the `document` that shows them all.

    Example:
        >>> raymotion.write_paper(["gsps", "dlow", "zero-velocity"], "paper", columns=["apd", "ade"]).document
    """
    from raymotion.experiments.paper_scores import recorded_rows, scored
    from raymotion.reporting.paper import document, tables
    from raymotion.reporting.paper.figures import FIGURES, ablation_figures, named_figure
    from raymotion.reporting.paper.plots import metrics_for
    from raymotion.reporting.paper.rows import Row, grid_rows, rows_of
    from raymotion.reporting.paper.scene import Scene, chosen_window
    from raymotion.results.opening import open_compared

    home = Workspace.at(workspace, storage)
    names = list(map(location_of, names if isinstance(names, Sequence) and not isinstance(names, str) else [names]))
    figures = [name.strip().lower() for name in ([figures] if isinstance(figures, str) else figures)]
    for name in figures:
        if name not in FIGURES:
            raise unknown("figure", name, FIGURES)
    baselines = [canonical_name(str(name)) for name in names if canonical_name(str(name)) in BASELINES]
    results, recorded, corpus, samples = open_compared(
        [name for name in names if canonical_name(str(name)) not in BASELINES], home, on_test=True
    )
    own_metrics = [metric.name for each in results for metric in each.own_metrics]
    own_metrics += [metric.name for each in recorded for metric in each.own_metrics]
    usual = list(dict.fromkeys([*(column.name for column in COLUMNS if column.in_paper), *own_metrics]))
    given = list(map(metric_key, [columns] if isinstance(columns, str) else columns or usual))
    derived = [name for name in given if name in derived_columns()]
    metrics, named = expand(name for name in given if name not in derived)
    shown = metrics + derived
    by_action = _single_metric(by_action)
    document.checked_label(label)
    setting = tables.Setting(corpus, protocol_named(protocol).name, samples)
    quoted = _chosen_papers(
        papers_for(corpus, samples, [each.paper for each in results]) + further_rows(corpus, samples), papers
    )
    window = chosen_window(corpus, window)
    main, ablations = rows_of(results)
    main = [Row(DISPLAY_NAMES[name], Point({}), baseline=name) for name in baselines] + main

    of_actions = [f"{by_action}/action={action.lower()}" for action in corpus.actions]
    wanted = list(
        dict.fromkeys(
            [
                *metrics,
                *(column_metrics() if derived else ()),
                by_action,
                *of_actions,
                "pose_outliers",
                *tables.horizon_metrics(corpus),
                *(name for figure in figures for name in metrics_for(figure, samples)),
            ]
        )
    )
    today = [metric.as_today() for metric in own_among(wanted)] if main or ablations else []
    require_same_code(
        [*(("today's code", each) for each in today), *((r.name, each) for r in recorded for each in r.own_metrics)]
    )
    with ProgressBars() as bars:
        main = [scored(row, wanted, setting, home, bars) for row in main]
        ablations = [scored(row, wanted, setting, home, bars) for row in ablations]
    main += recorded_rows(recorded, by_action, setting)
    absent = [name for name in named if main and not any(name in row.score.metrics for row in main)]
    if absent and given != usual:
        raise InputError(f"None of these models can give {absent[0]} on '{corpus.name}'. Leave it out of --columns.")

    grids = [row for each in results if each.is_grid for row in grid_rows(each)]
    grid_protocol = next((each.protocol for each in results if each.is_grid), "dlow")
    made = {
        "main": tables.main_table(main, quoted if main else [], shown, setting, caption),
        "actions": tables.actions_table(main, quoted if main else [], by_action, setting),
        "horizon": tables.horizon_table(main, setting),
        "ablation": tables.ablation_table(ablations, shown, setting),
        "ablation-validation": tables.ablation_table(
            grids, shown, tables.Setting(corpus, grid_protocol, samples, "validation")
        ),
    }
    drawn = [row for row in main if row.is_drawn]
    scene = Scene.sampled(drawn, corpus, window, setting.samples) if drawn else None
    pictures = {name: named_figure(name, main, setting, window) for name in figures}
    for each in results:
        pictures |= ablation_figures(each, setting, curves)
    first = next((own for own in made.values() if own.table.rows), None)
    if first is None:
        raise InputError("None of these has scores yet, so there is no table to write.")
    folder = Path(out).expanduser()
    files = document.write_files(made, scene, pictures, label, folder, corpus.leak)
    texts = first.table.markdown(first.caption), first.table.latex(first.caption, label)
    return PaperFiles(corpus.name, corpus.synthetic, files, folder / document.DOCUMENT, *texts)


def _single_metric(name: str) -> str:
    _, named = expand([name])
    if not named or "/" in name:
        raise InputError(f"--by-action takes one metric without a qualifier, such as ade, and not '{name}'.")
    return named[0]


def _chosen_papers(known: list[Paper], wanted: Sequence[str] | None) -> list[Paper]:
    if wanted is None:
        return [paper for paper in known if not paper.quoted_from]
    names = [name.strip().lower() for name in ([wanted] if isinstance(wanted, str) else wanted)]
    by_name = {paper.name.lower(): [paper] for paper in known} | {"all": known, "none": []}
    for name in names:
        if name not in by_name:
            raise unknown("paper for this data", name, by_name)
    return [paper for name in names for paper in by_name[name]]
