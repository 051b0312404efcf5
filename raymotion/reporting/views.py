"""The points that pictures show: validation scores in one view, and test scores in one for each protocol."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from raymotion.data.corpus import Corpus
from raymotion.data.paper import Paper
from raymotion.evaluation.metrics import CORE
from raymotion.evaluation.outliers import FLOOR, real_poses
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.methods.registry import DISPLAY_NAMES
from raymotion.reporting.markers import Marker, View
from raymotion.reporting.sentences import progress_of, protocol_of
from raymotion.reporting.table import Table
from raymotion.results.papers import core_scores, papers_for
from raymotion.results.pareto import broken_by
from raymotion.results.point import BASELINE_ROLES, Point, with_notes
from raymotion.results.record import Results
from raymotion.results.recorded import Recorded, points_of


def series_names(sweeps: Sequence[Results]) -> list[str]:
    """Name the sweeps by their methods, if those tell them apart."""
    for names in ([sweep.method for sweep in sweeps], [sweep.name for sweep in sweeps]):
        if len(set(names)) == len(names):
            return names
    return [f"{sweep.name} ({number})" for number, sweep in enumerate(sweeps, 1)]


def styled(view: View, sweeps: Mapping[str, Results]) -> View:
    """Tell a view each series' method, and its display name unless it is named after its sweep."""
    methods = {series: sweep.method for series, sweep in sweeps.items()}
    names = {
        series: sweep.display_name or DISPLAY_NAMES.get(series, series)
        for series, sweep in sweeps.items()
        if series == sweep.method
    }
    return replace(view, methods=methods, names=names)


def threshold_notes(sweeps: Sequence[Results], corpus: Corpus, recorded: Sequence[Recorded] = ()) -> list[str]:
    """Name the sweeps and recorded scores whose `pose_outliers` have another threshold than a new evaluation has."""
    floors = [(series, sweep.outlier_floor) for series, sweep in zip(series_names(sweeps), sweeps, strict=True)]
    floors += [(each.name, each.outlier_floor) for each in recorded if "pose_outliers" in each.point.metrics]
    names_by_floor: dict[float, list[str]] = defaultdict(list)
    for name, floor in dict.fromkeys(floors):
        names_by_floor[floor].append(name)
    notes = []
    for floor in sorted(names_by_floor.keys() - {FLOOR}):
        then = real_poses(corpus, floor)
        now = real_poses(corpus, FLOOR)
        if then and now and then.threshold != now.threshold:
            note = f"outliers beyond {then.threshold:.2f} m, not {now.threshold:.2f} m"
            if len(names_by_floor) > 1:
                note += f", for {', '.join(names_by_floor[floor])}"
            notes.append(note)
    return notes


def validation_markers(sweeps: Sequence[Results]) -> list[Marker]:
    return [
        Marker(
            series,
            kind=sweep.kind_of(point),
            point=point,
            params={} if point.trial is None else sweep.by_number[point.trial].params,
            baseline=sweep.is_baseline(point),
            natural=point in sweep.natural_front,
            recommended=sweep.is_recommended(point),
            broken=broken_by(point, sweep.constraints),
        )
        for series, sweep in zip(series_names(sweeps), sweeps, strict=True)
        for point in sweep.points
    ]


def _protocol_notes(sweeps: Sequence[Results]) -> list[str]:
    """Name the sweeps' protocol, and whose it is if they differ."""
    names = defaultdict(list)
    for series, sweep in zip(series_names(sweeps), sweeps, strict=True):
        names[protocol_of(sweep)].append(series)
    return [note if len(names) == 1 else f"{note} for {', '.join(own)}" for note, own in names.items() if note]


def validation_view(sweeps: Sequence[Results], corpus: Corpus, recorded: Sequence[Recorded] = ()) -> View:
    markers = validation_markers(sweeps)
    notes = [
        progress_of(sweep) if len(sweeps) == 1 else f"{series} is {progress_of(sweep)}"
        for series, sweep in zip(series_names(sweeps), sweeps, strict=True)
        if not sweep.is_finished
    ]
    notes += _protocol_notes(sweeps)
    notes += threshold_notes(sweeps, corpus, [each for each in recorded if each.point.split == "validation"])
    title = with_notes(f"{corpus.label}, validation split", "; ".join(notes))
    return View("validation", title, markers + _outside(recorded, "validation", sweeps[0].protocol))


def views_on_test(
    confirmed: Mapping[str, Sequence[Point]],
    corpus: Corpus,
    samples: int,
    recorded: Sequence[Recorded] = (),
    notes: Sequence[str] = (),
    stated: Sequence[Paper | None] = (),
) -> list[View]:
    """Make a view for each protocol. Only these have the papers' points, those that methods have `stated` included."""
    papers = papers_for(corpus, samples, stated)
    views = []
    for protocol in PROTOCOLS:
        ours = [
            Marker(
                series,
                kind="confirmed",
                point=point.under(protocol),
                params=point.params | {"budget": point.budget, "seeds": len(point.seeds)},
                baseline=any(role in BASELINE_ROLES for role in point.roles),
                recommended="recommended" in point.roles and not point.overrides,
            )
            for series, points in confirmed.items()
            for point in points
            if point.scores(protocol)
        ]
        ours += _outside(recorded, "test", protocol)
        published = [
            Marker("", "published", Point(paper.scores(corpus.spec.benchmark), name=f"{paper.name} paper"))
            for paper in papers
            if (paper.protocol or "dlow") == protocol and not paper.quoted_from
        ]
        if ours and (published or protocol == "dlow"):
            markers = ours + published + _quoted(papers, corpus, protocol)
            title = with_notes(f"{corpus.label}, test split, {protocol} protocol", "; ".join(notes))
            views.append(View(protocol, title, markers))
    return views


def _quoted(papers: Sequence[Paper], corpus: Corpus, protocol: str) -> list[Marker]:
    """Mark the second-hand figures. One whose protocol is not known is drawn under `dlow`."""
    return [
        Marker("", "quoted", Point(paper.scores(corpus.spec.benchmark), name=paper.name), _origin(paper))
        for paper in papers
        if paper.quoted_from and (paper.protocol or "dlow") == protocol
    ]


def quoted_table(papers: Sequence[Paper], corpus: Corpus) -> Table:
    rows = [
        {"paper": paper.name} | dict.fromkeys(CORE) | core_scores(paper, corpus.spec.benchmark) | _origin(paper)
        for paper in papers
    ]
    return Table.of_records(rows)


def _origin(paper: Paper) -> dict[str, str]:
    return {"protocol": paper.protocol or "not known", "source": paper.quoted_from or "the paper"}


def _outside(recorded: Sequence[Recorded], split: str, protocol: str) -> list[Marker]:
    return [Marker("", "recorded", point) for point in points_of(recorded, split, protocol)]
