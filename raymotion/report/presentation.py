"""The files that show one sweep or several: tables, pictures and the page."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.confirmation.differences import differences, papers_table
from raymotion.confirmation.points import ConfirmedPoint, RecipeName, confirmed_points, confirmed_rows, confirmed_table
from raymotion.confirmation.recorded import Recorded
from raymotion.data.corpus import Corpus
from raymotion.evaluation.point import Point, with_variant
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.evaluation.published import papers_for
from raymotion.evaluation.showcase import UNIT
from raymotion.files import written_together
from raymotion.report.front_plot import save_front_plot
from raymotion.report.motion import as_percent, save_strip
from raymotion.report.page import Section, save_page
from raymotion.report.page_content import page_content, view_showcases
from raymotion.report.verdict import representative, verdict
from raymotion.report.views import quoted_table, series_names, styled, threshold_notes, validation_view, views_on_test
from raymotion.sweep.ablation import ablation_table
from raymotion.sweep.result import POSES, REPORT, SweepResult
from raymotion.tables import Table

AGAINST_PAPERS = "test split, against the papers: a margin within the seeds' standard deviation is level"
QUOTED = "test split, as others report it: check a second-hand figure in its paper before you cite it"
_CLIP_PARTS = ("history", "truth", "futures")


class Presentation:
    def __init__(
        self,
        sweeps: Sequence[SweepResult],
        corpus: Corpus,
        points: Sequence[list[ConfirmedPoint]] = (),
        recorded: Sequence[Recorded] = (),
    ) -> None:
        """Each sweep's confirmed `points` are by default those in its folder."""
        self._sweeps = dict(zip(series_names(sweeps), sweeps, strict=True))
        self._corpus = corpus
        self._first = sweeps[0]
        confirmed = dict(zip(self._sweeps, points or map(confirmed_points, sweeps), strict=True))
        self.confirmed: list[ConfirmedPoint] = [point for points in confirmed.values() for point in points]
        self._validation = styled(validation_view(sweeps, corpus, recorded), self._sweeps)
        self._ablations = {series: ablation_table(sweep) for series, sweep in self._sweeps.items() if sweep.is_grid}
        stated = [sweep.paper for sweep in sweeps]
        papers = papers_for(corpus, self._first.samples, stated)
        notes = threshold_notes(sweeps, corpus, [each for each in recorded if each.split == "test"])
        tests = views_on_test(confirmed, corpus, self._first.samples, recorded, notes, stated)
        self._tests = [styled(view, self._sweeps) for view in tests]
        self._recorded = recorded
        # Given points are published records, which have no runs behind them.
        self.differences = Table.of_records([] if points else differences(self._contenders(confirmed)))
        self.against_papers = papers_table(self.confirmed, papers, corpus.spec.benchmark)
        self._quoted = quoted_table(papers, corpus) if self._tests else Table([], [])
        self.verdict = self._verdict(confirmed)

    def _verdict(self, confirmed: dict[str, list[ConfirmedPoint]]) -> list[str]:
        """Compare each sweep's own choice: on test if all have test scores, and otherwise on validation."""
        on_test = {each.point.title: each.point for each in self._outside("test", "dlow")}
        on_validation = {each.point.title: each.point for each in self._outside("validation", "dlow")}
        tested: dict[str, Point] = {}
        validated: dict[str, Point] = {}
        untested = []
        for series, sweep in self._sweeps.items():
            name = self._validation.names.get(series, series)
            chosen = representative(confirmed[series])
            tested |= {f"{name} {point.label}": point.mean() for point in confirmed[series] if point.roles}
            validated |= {f"{name} {point.title}": point for point in sweep.tabulated_points if point.feasible}
            if chosen:
                on_test[f"{name} {chosen.label}"] = chosen.mean()
            if sweep.recommended_point:
                on_validation[f"{name} {sweep.recommended_point.title}"] = sweep.recommended_point
            if sweep.trials and not chosen:
                untested.append(series)
        if untested:
            return verdict(on_validation, "validation", validated) or verdict(on_test, "test", tested)
        return verdict(on_test, "test", tested)

    def _contenders(self, confirmed: dict[str, list[ConfirmedPoint]]) -> dict[str, Point]:
        """Name the picked and the recorded points on the test split."""
        named: dict[str, Point] = {}
        for series, points in confirmed.items():
            named |= {f"{series} {point.label}": point.mean() for point in points if point.roles}
        return named | {f"{each.name} {each.label}": each.point for each in self._outside("test", "dlow")}

    def _outside(self, split: str, protocol: str) -> list[Recorded]:
        return [each for each in self._recorded if (each.split, each.protocol) == (split, protocol)]

    def _test_table(self, protocol: str) -> Table:
        outside = [{"method": each.name, "point": each.label} | each.shown for each in self._outside("test", protocol)]
        return Table.of_records(confirmed_table(self.confirmed, protocol).records() + outside)

    def front_table(self) -> Table:
        outside = self._outside("validation", "dlow")
        if len(self._sweeps) == 1 and not outside:
            return self._first.front_table()
        tables = {series: sweep.front_table() for series, sweep in self._sweeps.items()}
        rows = [{"sweep": series} | row for series, table in tables.items() for row in table.records()]
        rows += [{"sweep": each.name, "note": each.label} | each.shown for each in outside]
        places = {"sweep": -3, "trial": -2, "diversity": -1, "note": 1}
        columns = sorted(Table.of_records(rows).columns, key=lambda name: places.get(name, 0))
        return Table(columns, [[row.get(name) for name in columns] for row in rows])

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
        if self._tests or self.confirmed:
            rows = confirmed_rows(self.confirmed, list(PROTOCOLS), recipe_name).records() + [
                {"method": each.name, "protocol": name, "roles": "recorded", "variant": each.point.variant} | each.shown
                for name in PROTOCOLS
                for each in self._outside("test", name)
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
        for series, sweep in self._sweeps.items():
            tables.append(Section(f"parameters-{series}", f"Parameters: {series}", sweep.parameter_table()))
        content = page_content(self._sweeps, [self._validation, *self._tests], self._corpus)
        return save_page(title, self._corpus.synthetic, self.verdict, self._sweeps, content, tables, path)


def recipes_from(folder: Path) -> RecipeName:
    """Refer to recipe files by their paths from `folder`."""
    return lambda point: os.path.relpath(point.recipe, folder)


def _confirmed_stem(protocol: str) -> str:
    return "confirmed" if protocol == "dlow" else f"confirmed-{protocol}"


def optional_files() -> list[str]:
    """Name every file that `save_numbers` writes only for a grid, or if there are test scores."""
    stems = (*map(_confirmed_stem, PROTOCOLS), "papers", "quoted", "ablation")
    tables = [f"{stem}.{kind}" for stem in stems for kind in ("md", "tex")]
    return [*tables, "confirmed.csv", "confirmed.png", "confirmed.pdf", "differences.csv", "ablation.csv"]


def _save_strips(sweep: SweepResult, corpus: Corpus) -> None:
    """Draw the poses of each leading point that has no picture yet."""
    markers = validation_view([sweep], corpus).markers
    showcases = view_showcases(markers)
    for point in [marker.point for marker in markers if marker.is_leading]:
        showcase = showcases.get((point.folder, point.diversity))
        place = "" if point.diversity is None else f"-at-{point.diversity:g}"
        strip = sweep.folder / POSES / f"trial-{point.trial:04d}{place}.png"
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


def present_sweep(sweep: SweepResult, corpus: Corpus) -> list[Path]:
    """Write a sweep's own files, and return those at its top."""
    _save_strips(sweep, corpus)
    presentation = Presentation([sweep], corpus)
    with written_together(sweep.folder) as scratch:
        files = [
            *presentation.save_numbers(scratch, recipes_from(sweep.folder)),
            sweep.trials_table().save_parquet(scratch / "trials.parquet"),
            sweep.points_table().save_csv(scratch / "points.csv"),
            presentation.save_page(with_variant(sweep.name, sweep.progress), scratch / REPORT),
        ]
    return [sweep.folder / file.name for file in files]
