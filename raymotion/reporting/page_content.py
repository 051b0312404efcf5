"""The data behind a page's charts and its player."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.data.corpus import Corpus
from raymotion.evaluation.showcase import Showcase
from raymotion.limits import NATURAL
from raymotion.reporting.analysis import hypervolume_by_compute, importances, loss_curves, scores_by_parameter
from raymotion.reporting.colours import series_colours
from raymotion.reporting.markers import OUTLIER_COLOURS, Marker, View
from raymotion.reporting.poses import hips_of, sides_of
from raymotion.reporting.score_tables import heading_of
from raymotion.results.columns import with_derived
from raymotion.results.record import Results
from raymotion.storage import LocalFolder

MOST_SHOWCASES = 12
"""Models for each sweep and view, to keep a page small. Half as many if they have diversity ranges."""


def page_content(sweeps: Mapping[str, Results], views: Sequence[View], corpus: Corpus) -> dict[str, Any]:
    first = next(iter(sweeps.values()))
    body = corpus.spec.skeleton
    shown = {key: showcase for view in views for key, showcase in view_showcases(view.markers).items()}
    numbers = {key: number for number, key in enumerate(shown)}
    alike = {name: sweep for name, sweep in sweeps.items() if sweep.reference == first.reference}
    metrics = {name for view in views for marker in view.markers for name in with_derived(marker.point).metrics}
    headings = {name: heading_of(name) for name in sorted(metrics)}
    return {
        "objectives": first.objectives,
        "metrics": {name: {"title": own.title, "higher": own.higher_is_better} for name, own in headings.items()},
        "natural": NATURAL,
        "series": list(sweeps),
        "names": views[0].names,
        "colours": series_colours(views[0].methods),
        "outlierColours": OUTLIER_COLOURS,
        "views": [view.as_json(numbers) for view in views],
        "showcases": [vars(showcase) for showcase in shown.values()],
        "skeleton": {"parents": body.parents, "sides": sides_of(body), "hips": hips_of(body), "fps": corpus.spec.fps},
        "importances": {name: importances(sweep) for name, sweep in sweeps.items()},
        "parameters": {name: scores_by_parameter(sweep) for name, sweep in sweeps.items()},
        "losses": {name: loss_curves(sweep) for name, sweep in sweeps.items()},
        "mlflow": {
            name: {key: page for key, page in sweep.mlflow_pages.items() if page.startswith(("http://", "https://"))}
            for name, sweep in sweeps.items()
        },
        "hypervolume": {name: hypervolume_by_compute(sweep) for name, sweep in alike.items()},
    }


def view_showcases(markers: Sequence[Marker]) -> dict[tuple[Path | None, float | None], Showcase]:
    """Load the motions of the models behind a front, a baseline or a confirmed point, by folder and diversity.

    A long front is thinned evenly.
    """
    found: dict[tuple[Path | None, float | None], Showcase] = {}
    for series in dict.fromkeys(marker.series for marker in markers):
        leading = [marker.point for marker in markers if marker.series == series and marker.is_leading]
        leading.sort(key=lambda point: point.metrics.get("ade", 0))
        folders = list(dict.fromkeys(point.job_folder for point in leading if point.job_folder))
        has_range = any(point.diversity is not None for point in leading)
        kept = _thinned(folders, MOST_SHOWCASES // 2 if has_range else MOST_SHOWCASES)
        recommended = [marker.point.job_folder for marker in markers if marker.series == series and marker.recommended]
        for folder in dict.fromkeys(filter(None, [*kept, *recommended])):
            showcase = Showcase.load(LocalFolder(folder))
            if showcase:
                settings = [marker.point.diversity for marker in markers if marker.point.job_folder == folder]
                found |= {(folder, setting): showcase.at(setting) for setting in settings}
    return found


def _thinned(folders: list[Path], most: int) -> list[Path]:
    if len(folders) <= most:
        return folders
    return [folders[round(index)] for index in np.linspace(0, len(folders) - 1, most)]
