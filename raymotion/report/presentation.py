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
from raymotion.evaluation.showcase import UNIT, Showcase
from raymotion.report.analysis import hypervolume_by_compute, importances
from raymotion.report.front_plot import save_front_plot
from raymotion.report.markers import Marker
from raymotion.report.motion import as_percent, save_strip
from raymotion.report.page import save_page
from raymotion.report.poses import hips_of, sides_of
from raymotion.report.views import quoted_table, series_names, threshold_notes, validation_view, views_on_test
from raymotion.storage import LocalFolder
from raymotion.sweep.result import POSES, REPORT, SweepResult
from raymotion.tables import Table

AGAINST_PAPERS = "test split, against the papers: a margin within the seeds' standard deviation is level"
QUOTED = "test split, as others report it: check a second-hand figure in its paper before you cite it"
_CLIP_PARTS = ("history", "truth", "futures")
MOST_SHOWCASES = 12
"""Models for each sweep and view, to keep a page small. Half as many if they have diversity ranges."""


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
        self._validation = validation_view(sweeps, corpus, recorded)
        stated = [sweep.paper for sweep in sweeps]
        papers = papers_for(corpus, self._first.samples, stated)
        notes = threshold_notes(sweeps, corpus)
        self._tests = views_on_test(confirmed, corpus, self._first.samples, recorded, notes, stated)
        self._recorded = recorded
        # Given points are published records, which have no runs behind them.
        self.differences = Table.of_records([] if points else differences(self._contenders(confirmed)))
        self.against_papers = papers_table(self.confirmed, papers, corpus.spec.benchmark)
        self._quoted = quoted_table(papers, corpus) if self._tests else Table([], [])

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
        return Table.of_records(rows + [{"sweep": each.name, "note": each.label} | each.shown for each in outside])

    def save_numbers(self, folder: Path, recipe_name: RecipeName) -> list[Path]:
        """Write the tables and the pictures of the fronts, which have no motion in them."""
        corpus = self._corpus
        objectives = self._first.objectives

        def labelled(table: Table) -> Table:
            return table.with_column("data", corpus.name).with_column("synthetic", corpus.synthetic)

        files = [labelled(self.front_table()).save_csv(folder / "front.csv")]
        files += self.front_table().save_for_papers(folder / "front", self._validation.title)
        files += save_front_plot([self._validation], objectives, folder / "front")
        if self._tests:
            rows = confirmed_rows(self.confirmed, list(PROTOCOLS), recipe_name).records() + [
                {"method": each.name, "protocol": name, "roles": "recorded", "variant": each.point.variant} | each.shown
                for name in PROTOCOLS
                for each in self._outside("test", name)
            ]
            files.append(labelled(Table.of_records(rows)).save_csv(folder / "confirmed.csv"))
            for view in self._tests:
                stem = folder / _confirmed_stem(view.name)
                files += self._test_table(view.name).save_for_papers(stem, view.title)
            files += save_front_plot(self._tests, objectives, folder / "confirmed")
        if self.differences.rows:
            files.append(labelled(self.differences).save_csv(folder / "differences.csv"))
        if self.against_papers.rows:
            files += self.against_papers.save_for_papers(folder / "papers", f"{corpus.label}, {AGAINST_PAPERS}")
        if self._quoted.rows:
            files += self._quoted.save_for_papers(folder / "quoted", f"{corpus.label}, {QUOTED}")
        return files

    def save_page(self, title: str, path: Path) -> Path:
        first = self._first
        spec = self._corpus.spec
        views = [self._validation, *self._tests]
        body = spec.skeleton
        shown = {key: showcase for view in views for key, showcase in view_showcases(view.markers).items()}
        numbers = {key: number for number, key in enumerate(shown)}
        alike = {name: s for name, s in self._sweeps.items() if s.reference == first.reference}
        content: dict[str, Any] = {
            "objectives": first.objectives,
            "series": list(self._sweeps),
            "views": [view.as_json(numbers) for view in views],
            "showcases": [vars(showcase) for showcase in shown.values()],
            "skeleton": {"parents": body.parents, "sides": sides_of(body), "hips": hips_of(body), "fps": spec.fps},
            "importances": {name: importances(sweep) for name, sweep in self._sweeps.items()},
            "hypervolume": {name: hypervolume_by_compute(sweep) for name, sweep in alike.items()},
        }
        lines = [f"{name}, {sweep.budget} budget. {sweep.verdict()}" for name, sweep in self._sweeps.items()]
        lines += [f"{name}. {sweep.advice()}" for name, sweep in self._sweeps.items() if sweep.recommended]
        tables = {f"Front: {self._validation.title}": self.front_table()}
        tables |= {f"Confirmed: {view.title}": self._test_table(view.name) for view in self._tests}
        tables[f"On the {AGAINST_PAPERS}"] = self.against_papers
        tables[f"On the {QUOTED}"] = self._quoted
        tables["Differences on the test split, with 95% intervals"] = self.differences
        tables |= {f"Parameters: {name}": sweep.parameter_table() for name, sweep in self._sweeps.items()}
        warning = "Synthetic data: these scores say nothing about real motion." if self._corpus.synthetic else None
        return save_page(title, warning, lines, content, tables, path)


def recipes_from(folder: Path) -> RecipeName:
    """Refer to recipe files by their paths from `folder`."""
    return lambda point: os.path.relpath(point.recipe, folder)


def _confirmed_stem(protocol: str) -> str:
    return "confirmed" if protocol == "dlow" else f"confirmed-{protocol}"


def optional_files() -> list[str]:
    """Name every file that `save_numbers` writes only if there are test scores."""
    stems = (*map(_confirmed_stem, PROTOCOLS), "papers", "quoted")
    tables = [f"{stem}.{kind}" for stem in stems for kind in ("md", "tex")]
    return [*tables, "confirmed.csv", "confirmed.png", "confirmed.pdf", "differences.csv"]


def view_showcases(markers: Sequence[Marker]) -> dict[tuple[Path | None, float | None], Showcase]:
    """Load the motions of the models behind a front, a baseline or a confirmed point, by folder and diversity.

    A long front is thinned evenly.
    """
    found: dict[tuple[Path | None, float | None], Showcase] = {}
    for series in dict.fromkeys(marker.series for marker in markers):
        leading = [marker.point for marker in markers if marker.series == series and marker.is_leading]
        leading.sort(key=lambda point: point.metrics.get("ade", 0))
        folders = list(dict.fromkeys(point.folder for point in leading if point.folder))
        has_range = any(point.diversity is not None for point in leading)
        for folder in _thinned(folders, MOST_SHOWCASES // 2 if has_range else MOST_SHOWCASES):
            showcase = Showcase.load(LocalFolder(folder))
            if showcase:
                places = [marker.point.diversity for marker in markers if marker.point.folder == folder]
                found |= {(folder, place): showcase.at(place) for place in places}
    return found


def _thinned(folders: list[Path], most: int) -> list[Path]:
    if len(folders) <= most:
        return folders
    return [folders[round(index)] for index in np.linspace(0, len(folders) - 1, most)]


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
    return [
        *presentation.save_numbers(sweep.folder, recipes_from(sweep.folder)),
        sweep.trials_table().save_parquet(sweep.folder / "trials.parquet"),
        sweep.points_table().save_csv(sweep.folder / "points.csv"),
        presentation.save_page(with_variant(sweep.name, sweep.progress), sweep.folder / REPORT),
    ]
