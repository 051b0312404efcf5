"""The files that show one sweep or several: tables, pictures and the page."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.data.corpus import Corpus
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.evaluation.showcase import UNIT
from raymotion.reporting.ablation_plot import ablation_figure, has_ablation
from raymotion.reporting.figures import save_figure
from raymotion.reporting.front_plot import save_front_plot
from raymotion.reporting.motion import as_percent, save_strip
from raymotion.reporting.page import Section, save_page
from raymotion.reporting.page_content import page_content, view_showcases
from raymotion.reporting.score_tables import (
    ablation_table,
    front_rows,
    front_table,
    papers_table,
    parameter_table,
    points_table,
    recorded_label,
    score_table,
    tested_rows,
    tested_table,
    trials_table,
)
from raymotion.reporting.sentences import progress_of, verdict
from raymotion.reporting.table import Table
from raymotion.reporting.views import (
    quoted_table,
    series_names,
    styled,
    threshold_notes,
    validation_view,
    views_on_test,
)
from raymotion.results.choice import chosen_on_validation
from raymotion.results.columns import cells
from raymotion.results.confirmed import RECIPE_FILE
from raymotion.results.differences import differences
from raymotion.results.papers import papers_for
from raymotion.results.point import Point, with_notes
from raymotion.results.record import POSES, REPORT, Results
from raymotion.results.recorded import Recorded, points_of
from raymotion.storage.files import written_together

AGAINST_PAPERS = "test split, against the papers: a margin within the seeds' standard deviation is level"
QUOTED = "test split, as others report it: check a second-hand figure in its paper before you cite it"
_CLIP_PARTS = ("history", "truth", "futures")


RecipeName = Callable[[Results, Path], str]
"""How a table refers to the recipe file of the confirmed trial in a folder."""


class Presentation:
    def __init__(
        self, results: Sequence[Results], corpus: Corpus, recorded: Sequence[Recorded] = (), is_published: bool = False
    ) -> None:
        """Published results have no scores by take, so their differences are left out."""
        self._series = dict(zip(series_names(results), results, strict=True))
        self._corpus = corpus
        self._first = results[0]
        self._recorded = recorded
        self._picked = [(each.method, point) for each in results for point in each.picked]
        self._validation = styled(validation_view(results, corpus, recorded), self._series)
        self._ablations = {series: ablation_table(each) for series, each in self._series.items() if each.is_grid}
        stated = [each.paper for each in results]
        papers = papers_for(corpus, self._first.samples, stated)
        notes = threshold_notes(results, corpus, [each for each in recorded if each.point.split == "test"])
        tested = {series: each.tested for series, each in self._series.items()}
        tests = views_on_test(tested, corpus, self._first.samples, recorded, notes, stated)
        self._tests = [styled(view, self._series) for view in tests]
        self.differences = Table.of_records([] if is_published else differences(self._on_test()))
        self.against_papers = papers_table(self._picked, papers, corpus.spec.benchmark)
        self._quoted = quoted_table(papers, corpus) if self._tests else Table([], [])
        self.verdict = self._verdict()

    def _verdict(self) -> list[str]:
        """Compare each one's own choice: on test if all have test scores, and otherwise on validation."""
        on_test = {point.title: point for point in points_of(self._recorded, "test")}
        on_validation = {point.title: point for point in points_of(self._recorded, "validation")}
        tested: dict[str, Point] = {}
        validated: dict[str, Point] = {}
        is_all_tested = True
        for series, each in self._series.items():
            name = self._validation.names.get(series, series)
            tested |= {f"{name} {point.title}": point for point in each.picked}
            validated |= {f"{name} {point.title}": point for point in each.leading_points if point.feasible}
            if chosen := chosen_on_validation(each.tested):
                on_test[f"{name} {chosen.title}"] = chosen
            if each.recommended_point:
                on_validation[f"{name} {each.recommended_point.title}"] = each.recommended_point
            is_all_tested &= bool(chosen) or not (each.trials or each.points)
        before_test = [] if is_all_tested else verdict(on_validation, "validation", validated)
        return before_test or verdict(on_test, "test", tested)

    def _on_test(self) -> dict[str, Point]:
        """Name the picked and the recorded points on the test split."""
        named = {f"{series} {point.title}": point for series, each in self._series.items() for point in each.picked}
        return named | {f"{point.name} {recorded_label(point)}": point for point in points_of(self._recorded, "test")}

    def _test_table(self, protocol: str) -> Table:
        return tested_table(self._picked, protocol, points_of(self._recorded, "test", protocol))

    def front_table(self) -> Table:
        recorded = points_of(self._recorded, "validation")
        if len(self._series) == 1 and not recorded:
            return front_table(self._first)
        own = [(series, row) for series, each in self._series.items() for row in front_rows(each)]
        keys = dict.fromkeys(key for key in ("trial", "diversity") if any(key in row for _, row in own))
        rows = [{"sweep": series} | keys | row for series, row in own]
        rows += [{"sweep": point.name, "note": recorded_label(point)} | cells(point) for point in recorded]
        return score_table(rows, "note")

    def save_numbers(self, folder: Path, recipe_name: RecipeName) -> list[Path]:
        """Write the tables and the pictures of the fronts, which have no motion in them."""
        corpus = self._corpus
        objectives = self._first.objectives

        def labelled(table: Table) -> Table:
            table = table.with_column("data", corpus.name).with_column("synthetic", corpus.synthetic)
            return table.with_column("leak", corpus.leak) if corpus.leak else table

        files = [labelled(self.front_table()).save_csv(folder / "front.csv")]
        files += self.front_table().save_for_papers(folder / "front", self._validation.title)
        files += save_front_plot([self._validation], objectives, folder / "front")
        if self._ablations:
            rows = [{"sweep": series} | row for series, table in self._ablations.items() for row in table.records()]
            files.append(labelled(Table.of_records(rows)).save_csv(folder / "ablation.csv"))
            files += Table.of_records(rows).save_for_papers(folder / "ablation", self._validation.title)
        for each in self._series.values():
            if has_ablation(each):
                figure = ablation_figure(each)
                name = "ablation" if len(self._series) == 1 else f"ablation-{Path(each.name).name}"
                files += [save_figure(figure, folder / f"{name}{suffix}") for suffix in (".png", ".pdf")]
        if self._tests or self._picked:
            rows = [row for each in self._series.values() for row in tested_rows(each, recipe_name)] + [
                {"method": point.name, "protocol": name, "roles": "recorded", "variant": point.variant} | cells(point)
                for name in PROTOCOLS
                for point in points_of(self._recorded, "test", name)
            ]
            files.append(labelled(Table.of_records(rows)).save_csv(folder / "confirmed.csv"))
            for view in self._tests:
                stem = folder / _confirmed_stem(view.name)
                files += self._test_table(view.name).save_for_papers(stem, view.title)
        if self._tests:
            files += save_front_plot(self._tests, objectives, folder / "confirmed")
        if self.differences.rows:
            files.append(labelled(self.differences).save_csv(folder / "differences.csv"))
        if self.against_papers.rows:
            files += self.against_papers.save_for_papers(folder / "papers", f"{corpus.label}, {AGAINST_PAPERS}")
        if self._quoted.rows:
            files += self._quoted.save_for_papers(folder / "quoted", f"{corpus.label}, {QUOTED}")
        return files

    def save_page(self, title: str, path: Path) -> Path:
        tables = [Section("front", f"Front: {self._validation.title}", self.front_table())]
        for series, table in self._ablations.items():
            tables.append(Section(f"ablation-{series}", f"Ablation of {series}: {self._validation.title}", table))
        for view in self._tests:
            tables.append(Section(_confirmed_stem(view.name), f"Confirmed: {view.title}", self._test_table(view.name)))
        tables.append(Section("papers", f"On the {AGAINST_PAPERS}", self.against_papers))
        tables.append(Section("quoted", f"On the {QUOTED}", self._quoted))
        tables.append(Section("differences", "Differences on the test split, with 95% intervals", self.differences))
        for series, sweep in self._series.items():
            tables.append(Section(f"parameters-{series}", f"Parameters: {series}", parameter_table(sweep)))
        figures = {
            f"One change at a time: {series}": ablation_figure(sweep)
            for series, sweep in self._series.items()
            if has_ablation(sweep)
        }
        content = page_content(self._series, [self._validation, *self._tests], self._corpus)
        return save_page(title, self._corpus.synthetic, self.verdict, self._series, content, tables, figures, path)


def recipes_from(folder: Path) -> RecipeName:
    """Refer to recipe files by their paths from `folder`."""
    return lambda _, confirmed: os.path.relpath(confirmed / RECIPE_FILE, folder)


def _confirmed_stem(protocol: str) -> str:
    return "confirmed" if protocol == "dlow" else f"confirmed-{protocol}"


def optional_files() -> list[str]:
    """Name every file that `save_numbers` writes only for a grid, or if there are test scores."""
    stems = (*map(_confirmed_stem, PROTOCOLS), "papers", "quoted", "ablation")
    tables = [f"{stem}.{kind}" for stem in stems for kind in ("md", "tex")]
    return [
        *tables,
        "confirmed.csv",
        "confirmed.png",
        "confirmed.pdf",
        "differences.csv",
        "ablation.csv",
        "ablation.png",
        "ablation.pdf",
    ]


def _save_strips(sweep: Results, corpus: Corpus) -> None:
    """Draw the poses of each leading point that has no picture yet."""
    markers = validation_view([sweep], corpus).markers
    showcases = view_showcases(markers)
    for point in [marker.point for marker in markers if marker.is_leading]:
        showcase = showcases.get((point.job_folder, point.diversity))
        setting = "" if point.diversity is None else f"-at-{point.diversity:g}"
        strip = sweep.folder / POSES / f"trial-{point.trial:04d}{setting}.png"
        if showcase and not strip.exists():
            clips = {part: np.array([clip[part] for clip in showcase.clips]) / UNIT for part in _CLIP_PARTS}
            captions = [_captions(clip) for clip in showcase.clips if "probabilities" in clip]
            order = "The likeliest sample comes first." if captions else "The first sample is the closest one."
            title = f"{sweep.method} {point.title} on {corpus.label}. {order}"
            skeleton = corpus.spec.skeleton
            save_strip(clips["history"], clips["futures"], skeleton, title, strip, clips["truth"], captions)


def _captions(clip: dict[str, Any]) -> list[str]:
    captions = [as_percent(probability) for probability in clip["probabilities"]]
    captions[clip["closest"]] += ", closest"
    return captions


def present_sweep(sweep: Results, corpus: Corpus) -> list[Path]:
    """Write a sweep's own files, and return those at its top."""
    _save_strips(sweep, corpus)
    presentation = Presentation([sweep], corpus)
    with written_together(sweep.folder) as scratch:
        files = [
            *presentation.save_numbers(scratch, recipes_from(sweep.folder)),
            trials_table(sweep).save_parquet(scratch / "trials.parquet"),
            points_table(sweep).save_csv(scratch / "points.csv"),
            presentation.save_page(with_notes(sweep.name, progress_of(sweep)), scratch / REPORT),
        ]
    return [sweep.folder / file.name for file in files]
