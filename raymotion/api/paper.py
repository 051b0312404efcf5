"""Make a paper's tables and figure from confirmed sweeps, runs, baselines and recorded scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from raymotion.api.inputs import Where
from raymotion.errors import InputError, unknown
from raymotion.evaluation.names import expand
from raymotion.evaluation.protocols import protocol_named
from raymotion.evaluation.published import papers_for
from raymotion.methods.registry import DISPLAY_NAMES, canonical_name
from raymotion.papers import Paper
from raymotion.storage.workspace import Workspace
from raymotion.training.progress import ProgressBars

COLUMNS = ("apd", "ade", "energy", "fde", "mmade", "mmfde", "pose_outliers")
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
    columns: Sequence[str] = COLUMNS,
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
    from raymotion.api.paper_scores import recorded_rows, scored
    from raymotion.report.contenders import Contenders
    from raymotion.report.paper import document, tables
    from raymotion.report.paper.figure import Scene, chosen_window
    from raymotion.report.paper.rows import Row, grid_rows, rows_of

    place = Workspace.at(workspace, storage)
    names = [names] if isinstance(names, str) else names
    shown, named = expand([columns] if isinstance(columns, str) else columns)
    by_action = _single_metric(by_action)
    document.checked_label(label)
    baselines = [canonical_name(str(name)) for name in names if canonical_name(str(name)) in BASELINES]
    contenders = Contenders.named([name for name in names if canonical_name(str(name)) not in BASELINES], place)
    corpus = contenders.corpus
    samples = contenders.sweeps[0].samples
    setting = tables.Setting(corpus, protocol_named(protocol).name, samples)
    quoted = _chosen_papers(papers_for(corpus, setting.samples, [sweep.paper for sweep in contenders.sweeps]), papers)
    window = chosen_window(corpus, window)
    main, ablations = rows_of(contenders)
    main = [Row(DISPLAY_NAMES[name], models=[name]) for name in baselines] + main

    of_actions = [f"{by_action}/action={action.lower()}" for action in corpus.actions]
    wanted = list(dict.fromkeys([*shown, by_action, *of_actions, "pose_outliers", *tables.horizon_metrics(corpus)]))
    with ProgressBars() as bars:
        main = [scored(row, wanted, setting, place, bars) for row in main]
        ablations = [scored(row, wanted, setting, place, bars) for row in ablations]
    runs = {sweep.name for sweep in contenders.sweeps}
    main += recorded_rows([record for record in contenders.recorded if record.name not in runs], by_action, setting)
    absent = [name for name in named if main and not any(name in row.score.metrics for row in main)]
    if absent and tuple(columns) != COLUMNS:
        raise InputError(f"None of these models can give {absent[0]} on '{corpus.name}'. Leave it out of --columns.")

    grids = [row for sweep in contenders.sweeps for row in grid_rows(sweep)]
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
