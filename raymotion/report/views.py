"""The points that pictures show: validation scores in one view, and test scores in one for each protocol."""

from collections.abc import Sequence

from raymotion.confirmation.picks import BASELINE_ROLE
from raymotion.confirmation.points import ConfirmedPoint
from raymotion.confirmation.recorded import Recorded
from raymotion.data.corpus import Corpus
from raymotion.evaluation.metrics import CORE
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.evaluation.published import Paper, papers_for, published_scores
from raymotion.report.points import PlotPoint, View
from raymotion.sweep.result import SweepResult
from raymotion.tables import Table


def series_names(sweeps: Sequence[SweepResult]) -> list[str]:
    """The methods, if they tell the sweeps apart."""
    for names in ([sweep.method for sweep in sweeps], [sweep.name for sweep in sweeps]):
        if len(set(names)) == len(names):
            return names
    return [f"{sweep.name} ({number})" for number, sweep in enumerate(sweeps, 1)]


def validation_view(sweeps: Sequence[SweepResult], corpus: Corpus, recorded: Sequence[Recorded] = ()) -> View:
    points = [
        PlotPoint(
            series,
            f"{point.label} ({trial.variant})" if trial.variant else point.label,
            sweep.point_kind(point),
            point.metrics,
            trial.params,
            baseline=sweep.is_baseline(point),
            folder=sweep.model(trial.number).parent,
            diversity=point.diversity,
            natural=point in sweep.natural_front,
            variant=trial.variant,
        )
        for series, sweep in zip(series_names(sweeps), sweeps, strict=True)
        for trial in sweep.trials
        for point in trial.points
    ]
    return View("validation", f"{corpus.label}, validation split", points + _outside(recorded, "validation", "dlow"))


def views_on_test(
    confirmed: dict[str, list[ConfirmedPoint]], corpus: Corpus, samples: int, recorded: Sequence[Recorded] = ()
) -> list[View]:
    """The only views with the papers' points. One whose protocol is not known is drawn under `dlow`."""
    views = []
    for protocol in PROTOCOLS:
        points = [
            PlotPoint(
                series,
                point.label,
                "confirmed",
                {name: each.mean for name, each in scores.items()},
                point.params | {"budget": point.budget, "seeds": len(point.seeds)},
                {name: each.spread for name, each in scores.items() if each.spread is not None},
                BASELINE_ROLE in point.roles,
                point.run(min(point.seeds)),
                point.diversity,
                variant=point.variant,
            )
            for series, own in confirmed.items()
            for point in own
            if (scores := point.scores(protocol))
        ]
        points += _outside(recorded, "test", protocol)
        papers = published_scores(corpus, protocol, samples)
        if points and (papers or protocol == "dlow"):
            points += [PlotPoint("", f"{paper} paper", "published", scores) for paper, scores in papers.items()]
            points += [
                PlotPoint("", paper.name, "quoted", paper.scores(corpus.spec.benchmark), _origin(paper))
                for paper in papers_for(corpus, samples)
                if paper.quoted_from and (paper.protocol or "dlow") == protocol
            ]
            views.append(View(protocol, f"{corpus.label}, test split, {protocol} protocol", points))
    return views


def quoted_table(corpus: Corpus, samples: int) -> Table:
    rows = [
        {"paper": paper.name} | dict.fromkeys(CORE) | paper.scores(corpus.spec.benchmark) | _origin(paper)
        for paper in papers_for(corpus, samples)
    ]
    return Table.of_records(rows)


def _origin(paper: Paper) -> dict[str, str]:
    return {"protocol": paper.protocol or "not known", "source": paper.quoted_from or "the paper"}


def _outside(recorded: Sequence[Recorded], split: str, protocol: str) -> list[PlotPoint]:
    return [
        PlotPoint("", f"{each.name} ({each.variant})" if each.variant else each.name, "recorded", each.metrics)
        for each in recorded
        if (each.split, each.protocol) == (split, protocol)
    ]
