"""A paper's tables. In each column of scores the best is bold, and a footnote marks what does not compare."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.data.paper import Paper
from raymotion.evaluation.batches import counted_fps
from raymotion.limits import NATURAL
from raymotion.reporting.paper.rows import Row
from raymotion.reporting.score_tables import heading_of
from raymotion.reporting.table import Score, Table
from raymotion.results.point import Point, with_notes

USUAL_TIMES = (80, 160, 320, 400, 560, 1000)
"""In milliseconds. The field's deterministic tables have these."""
UNNATURAL = "†"
OTHER_PROTOCOL = "‡"
_DIGITS = {"%": 1, "mm": 1}


@dataclass(frozen=True)
class PaperTable:
    table: Table
    caption: str


@dataclass(frozen=True)
class Setting:
    """What all the tables' scores are of."""

    corpus: Corpus
    protocol: str
    samples: int
    split: str = "test"

    def caption(self, what: str, rows: Sequence[Row], own: str | None = None) -> str:
        """Write a caption, with the footnotes that the rows need. The user's `own` replaces its first sentence."""
        setting = f"{self.corpus.label}, {self.split} split, {self.protocol} protocol, {self.samples} samples"
        sentences = [own or f"{what} on {setting}."]
        if own and self.corpus.synthetic:
            sentences.append("The data is synthetic.")
        if own and self.corpus.leak:
            sentences.append(f"In this data, {self.corpus.leak}.")
        seeds = sorted({len(row.score.seeds) for row in rows if row.score.spread})
        if seeds:
            count = f"{seeds[0]}" if len(seeds) == 1 else f"{seeds[0]} to {seeds[-1]}"
            sentences.append(f"Our scores are means over {count} seeds, where a model has several.")
        if any(row.score.is_unnatural for row in rows):
            sentences.append(f"{UNNATURAL} Over {NATURAL:g}% of its poses are unnatural.")
        return " ".join(sentences)


def horizon_metrics(corpus: Corpus) -> list[str]:
    """Name the MPJPE at the usual times that the future reaches, and at its end. 2D data has none."""
    end = math.floor(1000 * corpus.spec.horizon / counted_fps(corpus.spec))
    times = [*(time for time in USUAL_TIMES if time < 0.9 * end), end]
    return [*(f"mpjpe/ms={time}" for time in times), "mpjpe"] if corpus.spec.rooted else []


def main_table(
    rows: Sequence[Row], papers: Sequence[Paper], columns: Sequence[str], setting: Setting, caption: str | None
) -> PaperTable:
    """List the papers' figures, and then ours."""
    papers = [paper for paper in papers if paper.scores(setting.corpus.spec.benchmark).keys() & set(columns)]
    text = setting.caption("Results", rows, caption)
    if any(paper.protocol != setting.protocol for paper in papers):
        text += f" {OTHER_PROTOCOL} Under another protocol, or one that is not known."
    if any(paper.quoted_from for paper in papers):
        text += " Quoted figures are second-hand."
    if papers and any(name.startswith(("acc", "fid", "context", "quality")) for name in columns):
        text += (
            " Each paper has a classifier of its own, so its accuracy, FID, quality and context compare only roughly."
        )
    return PaperTable(_table([*_quoted(papers, setting), *rows], {name: _heading(name) for name in columns}), text)


def _quoted(papers: Sequence[Paper], setting: Setting) -> list[Row]:
    return [
        Row(
            with_notes(paper.name, "quoted" if paper.quoted_from else "paper")
            + OTHER_PROTOCOL * (paper.protocol != setting.protocol),
            Point(paper.scores(setting.corpus.spec.benchmark)),
        )
        for paper in papers
    ]


def actions_table(rows: Sequence[Row], papers: Sequence[Paper], metric: str, setting: Setting) -> PaperTable:
    headings = {f"{metric}/action={action.lower()}": action for action in setting.corpus.actions}
    table = _table(_having([*_quoted(papers, setting), *rows], headings), headings | {metric: "All"}, with_spread=False)
    return PaperTable(table, setting.caption(f"{_heading(metric)} by action", rows))


def horizon_table(rows: Sequence[Row], setting: Setting) -> PaperTable:
    metrics = horizon_metrics(setting.corpus)
    headings = {name: f"{name.partition('=')[2]} ms" if "=" in name else "Mean" for name in metrics}
    caption = setting.caption("MPJPE ↓ in millimetres by time", rows)
    caption += " It is of each window's closest sample, over all joints but the root."
    return PaperTable(_table(_having(rows, headings), headings, with_spread=False), caption)


def ablation_table(rows: Sequence[Row], columns: Sequence[str], setting: Setting) -> PaperTable:
    """List every change. The best is bold among the rows of one full method."""
    groups: list[list[Row]] = []
    for row in rows:
        if not groups or (row.name, row.family) != (groups[-1][0].name, groups[-1][0].family):
            groups.append([])
        groups[-1].append(row)
    records = []
    for group in groups:
        table = _table(group, {name: _heading(name) for name in columns})
        pairs = zip(group, table.records(), strict=True)
        records += [{"Method": None, "Change": row.change} | record for row, record in pairs]
    return PaperTable(Table.of_records(records), setting.caption("Ablations", rows))


def _having(rows: Sequence[Row], metrics: Mapping[str, str]) -> list[Row]:
    return [row for row in rows if metrics.keys() & row.score.metrics.keys()]


def _heading(metric: str) -> str:
    title, is_higher_better, unit = heading_of(metric)
    return f"{with_notes(title, unit if unit in _DIGITS else '')} {'↑' if is_higher_better else '↓'}"


def _table(rows: Sequence[Row], headings: Mapping[str, str], with_spread: bool = True) -> Table:
    """Make a column of each metric that any row has."""
    if not with_spread:
        rows = [replace(row, score=replace(row.score, spread={})) for row in rows]
    kept = [name for name in headings if any(name in row.score.metrics for row in rows)]
    titles = [row.title + (UNNATURAL if row.score.is_unnatural else "") for row in rows]
    columns: list[list[Any]] = [titles, *(_cells(rows, name) for name in kept)]
    return Table(["Method", *(headings[name] for name in kept)], [list(row) for row in zip(*columns, strict=True)])


def _cells(rows: Sequence[Row], metric: str) -> list[Score | None]:
    """Make one column's cells. Scores that are printed alike share the bold."""
    digits = _DIGITS.get(heading_of(metric).unit, 3)
    printed = [round(row.score.metrics[metric], digits) for row in rows if metric in row.score.metrics]
    best = max(printed) if heading_of(metric).higher_is_better else min(printed)
    cells: list[Score | None] = []
    for row in rows:
        value = row.score.metrics.get(metric)
        is_best = value is not None and round(value, digits) == best and len(printed) > 1
        cells.append(None if value is None else Score(value, row.score.spread.get(metric), digits, is_best))
    return cells
