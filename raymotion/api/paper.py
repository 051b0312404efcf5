"""Make a paper's tables and figure from confirmed sweeps, runs, baselines and recorded scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from raymotion.api.inputs import Where
from raymotion.data.paper import Paper
from raymotion.errors import InputError, unknown
from raymotion.evaluation.names import expand
from raymotion.evaluation.protocols import protocol_named
from raymotion.methods.registry import DISPLAY_NAMES, canonical_name
from raymotion.results.columns import COLUMNS, column_metrics, derived_columns
from raymotion.results.papers import papers_for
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
    """The main table, as Markdown."""


def write_paper(
    names: Sequence[str | Path],
    out: str | Path,
    *,
    columns: Sequence[str] | None = None,
    by_action: str = "ade",
    protocol: str = "dlow",
    papers: Sequence[str] | None = None,
    caption: str | None = None,
    label: str = "tab:results",
    window: int | None = None,
    workspace: Where = None,
    storage: Where = None,
) -> PaperFiles:
    """Write LaTeX tables of test scores, and a figure of the motions: main, by action, by horizon, and ablations.

    Args:
        names: Confirmed sweeps and runs on the same data, baselines, and names that `evaluate` recorded scores under.
        out: The folder to write in. Files of your own there are left alone.
        columns, by_action: The metrics of the main and the ablation table, and the one to give for each action.
        protocol, workspace, storage: As in `evaluate`.
        papers: Whose published figures to list: names, `all` or `none`. The default is those read at first hand.
        caption, label: Of the main table.
        window: The number of the test window to draw. The default is a lively one.

    Returns:
        The `files`, and the `document` that shows them all.

    Example:
        >>> raymotion.write_paper(["gsps", "dlow", "zero-velocity"], "paper", columns=["apd", "ade"]).document
    """
    from raymotion.experiments.paper_scores import recorded_rows, scored
    from raymotion.reporting.paper import document, tables
    from raymotion.reporting.paper.figure import Scene, chosen_window
    from raymotion.reporting.paper.rows import Row, grid_rows, rows_of
    from raymotion.results.opening import open_compared

    home = Workspace.at(workspace, storage)
    names = [names] if isinstance(names, str) else names
    usual = [column.name for column in COLUMNS if column.in_paper]
    given = [name.strip().lower() for name in ([columns] if isinstance(columns, str) else columns or usual)]
    derived = [name for name in given if name in derived_columns()]
    metrics, named = expand(name for name in given if name not in derived)
    shown = metrics + derived
    by_action = _single_metric(by_action)
    document.checked_label(label)
    baselines = [canonical_name(str(name)) for name in names if canonical_name(str(name)) in BASELINES]
    results, recorded, corpus = open_compared(
        [name for name in names if canonical_name(str(name)) not in BASELINES], home
    )
    samples = results[0].samples
    setting = tables.Setting(corpus, protocol_named(protocol).name, samples)
    quoted = _chosen_papers(papers_for(corpus, samples, [each.paper for each in results]), papers)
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
            ]
        )
    )
    with ProgressBars() as bars:
        main = [scored(row, wanted, setting, home, bars) for row in main]
        ablations = [scored(row, wanted, setting, home, bars) for row in ablations]
    main += recorded_rows(recorded, by_action, setting)
    absent = [name for name in named if main and not any(name in row.score.metrics for row in main)]
    if absent and given != usual:
        raise InputError(f"None of these models can give {absent[0]} on '{corpus.name}'. Leave it out of --columns.")

    grids = [row for each in results if each.is_grid for row in grid_rows(each)]
    made = {
        "main": tables.main_table(main, quoted if main else [], shown, setting, caption),
        "actions": tables.actions_table(main, by_action, setting),
        "horizon": tables.horizon_table(main, setting),
        "ablation": tables.ablation_table(ablations, shown, setting),
        "ablation-validation": tables.ablation_table(
            grids, shown, tables.Setting(corpus, "dlow", samples, "validation")
        ),
    }
    drawn = [row for row in main if row.is_drawn]
    scene = Scene.sampled(drawn, corpus, window, setting.samples) if drawn else None
    folder = Path(out).expanduser()
    files = document.write_files(made, scene, label, folder, corpus.leak)
    markdown = made["main"].table.markdown(made["main"].caption)
    return PaperFiles(corpus.name, corpus.synthetic, files, folder / document.DOCUMENT, markdown)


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
