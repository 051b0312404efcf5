"""Points as a picture shows them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from raymotion.results.columns import with_derived
from raymotion.results.point import Point, merged, with_notes
from raymotion.results.trial import draws_front

OUTLIER_COLOURS = ((0, "#1a9850"), (10, "#d9ef8b"), (10.01, "#fdae61"), (50, "#a50026"))
"""By `pose_outliers`: green up to the bound of natural points, and then orange to red."""
MOST_NOTES = 2
"""More would not fit in a legend. The tables have them all."""


@dataclass(frozen=True)
class Marker:
    """How one point is drawn."""

    series: str
    kind: str
    """`front`, `dominated`, `pruned`, `infeasible`, `confirmed`, `recorded`, `published` or `quoted`."""
    point: Point
    params: Mapping[str, Any] = field(default_factory=dict)
    """What its tooltip lists."""
    baseline: bool = False
    natural: bool = False
    """Whether it is on its series' natural front."""
    recommended: bool = False
    broken: Sequence[str] = ()
    """The metrics whose constraints it breaks."""

    @property
    def is_named(self) -> bool:
        """Whether a picture's labels and title speak of it."""
        return self.kind in ("front", "confirmed") or self.recommended

    @property
    def is_leading(self) -> bool:
        """Whether a reader will want to see its motion."""
        return self.is_named or self.baseline or self.natural

    def as_json(self) -> dict[str, Any]:
        style = {name: value for name, value in vars(self).items() if name != "point"}
        scores = {
            name: getattr(with_derived(self.point), name)
            for name in ("metrics", "spread", "diversity", "variant", "trial")
        }
        return style | scores | {"label": self.point.title}


def series_title(series: str, name: str, markers: Sequence[Marker]) -> str:
    """Name a series in a legend, with the notes of its leading points. One that only some have names their trials."""
    leading = [marker for marker in markers if marker.series == series and marker.is_named]
    points = [marker.point for marker in leading if not draws_front(marker.params)] or [each.point for each in leading]
    shared = [note for point in points[:1] for note in point.notes if all(note in other.notes for other in points)]
    trials_by_variant: dict[str, dict[str, None]] = {}
    for point in points:
        if variant := ", ".join(note for note in point.notes if note not in shared):
            trials_by_variant.setdefault(variant, {})[replace(point, diversity=None).label] = None
    notes = [f"{', '.join(trials)}: {variant}" for variant, trials in trials_by_variant.items()]
    rest = notes if len(notes) <= MOST_NOTES else ["several variants"]
    return with_notes(name, "; ".join(merged(", ".join(shared), *rest)))


@dataclass(frozen=True)
class View:
    """Points whose scores compare: of one split, under one protocol."""

    name: str
    title: str
    markers: list[Marker]
    methods: Mapping[str, str] = field(default_factory=dict)
    """The method of each series, which gives its colour."""
    names: Mapping[str, str] = field(default_factory=dict)
    """The display name of each series."""

    def as_json(self, showcases: Mapping[tuple[Path | None, float | None], int]) -> dict[str, Any]:
        models = {(marker.series, marker.point.job_folder): index for index, marker in enumerate(self.markers)}
        points = []
        for marker in self.markers:
            showcase = showcases.get((marker.point.job_folder, marker.point.diversity))
            model = models[marker.series, marker.point.job_folder]
            points.append(marker.as_json() | {"showcase": showcase, "model": model})
        series = dict.fromkeys(marker.series for marker in self.markers)
        titles = {name: series_title(name, self.names.get(name, name), self.markers) for name in series}
        return {"name": self.name, "title": self.title, "points": points, "titles": titles}
