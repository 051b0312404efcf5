"""Results in words: how far a sweep is, what to use, and which of several methods is best."""

import shlex
from collections import Counter
from collections.abc import Mapping

from raymotion.results.choice import TIED, Goal, choose
from raymotion.results.differences import paired_difference
from raymotion.results.point import Point, with_notes
from raymotion.results.record import Results, why_no_front
from raymotion.storage.workspace import Workspace


def progress_of(sweep: Results) -> str:
    """Say how far an unfinished sweep has come. Empty for a finished one."""
    if sweep.is_finished:
        return ""
    done = len(sweep.trials)
    total = max(sweep.planned or 0, done + len(sweep.unfinished))
    return f"unfinished: {done} of {total} trials" if done < total else f"unfinished after {done} trials"


def protocol_of(results: Results) -> str:
    """Name the protocol of the validation scores, unless it is the usual one."""
    return "" if results.protocol == "dlow" else f"{results.protocol} protocol"


def data_of(results: Results) -> str:
    """Say what the validation scores are on."""
    data = with_notes(results.data, "synthetic data" if results.synthetic else "", results.leak)
    return with_notes(f"{data}, validation split", protocol_of(results), progress_of(results))


def title_of(results: Results) -> str:
    return f"{results.method} on {data_of(results)}"


def state_of(results: Results) -> str:
    """Sum up whether a sweep is finished, its trials, and its front."""
    if results.kind == "run":
        return "One run on all the training data, scored on test." if results.tested else "One run, without a search."
    states = Counter(trial.state for trial in results.trials)
    text = f"Trials: {', '.join(f'{count} {state}' for state, count in states.items()) or 'none finished'}. "
    if results.front:
        origin = ", ".join(f"{name} {value:.3f}" for name, value in results.reference.items())
        text += f"Points on the front: {len(results.front_points)}, and on the natural front: "
        text += f"{len(results.natural_front)}. Hypervolume {results.hypervolume:.3f} from {origin}."
    else:
        text += f"The front is empty: {why_no_front(results)}"
    if results.target:
        text += f" The target APD of {results.target[0]:g} is {results.target[1]}."
    if results.widened:
        text += f" The ranges of {', '.join(results.widened)} were widened, because the best trials lay at an end."
    if results.is_finished:
        return text
    return f"This sweep is {progress_of(results)}. If it is not running, repeat its command to go on. {text}"


def recommended_name(results: Results) -> str:
    """Name the point to use, such as `trial 3 at --diversity 0.5`."""
    assert results.recommendation is not None
    point = results.recommended_point or results.recommendation.point
    whose = "this run" if point.trial is None else f"trial {point.trial}"
    return with_notes(whose + ("" if point.diversity is None else f" at --diversity {point.diversity:g}"), *point.notes)


def confirm_command(sweep: Results) -> str:
    """Give the command for the recommended point's test scores."""
    is_in_default_workspace = sweep.folder == Workspace.default_root() / "sweeps" / sweep.name
    name = sweep.name if is_in_default_workspace else str(sweep.folder)
    return f"raymotion confirm {shlex.quote(name)} --pick recommended"


def verdict(points: Mapping[str, Point], split: str, shown: Mapping[str, Point] | None = None) -> list[str]:
    """Say which of the chosen `points` is most accurate, and which of all those `shown` beside them is most diverse.

    Natural ones come first.
    """
    points = {name: point for name, point in points.items() if {"apd", "ade"} <= point.metrics.keys()}
    if len(points) < 2:
        return []
    natural = {name: point for name, point in points.items() if point.is_natural}
    rivals = natural or points
    best = _most_accurate(rivals)
    others = [name for name in rivals if name != best]
    winner = rivals[best]
    scores = f"ADE {winner.metrics['ade']:.3f} at APD {winner.metrics['apd']:.2f}"
    kind = "natural model" if natural else "model"
    lines = [f"{best} is the most accurate {kind} of one for each name, on the {split} split, with {scores}."]
    if others:
        second = _most_accurate({name: rivals[name] for name in others})
        lines[0] += f" Next is {second}, with {rivals[second].metrics['ade']:.3f}. "
        lines[0] += _certainty(winner, rivals[second], split)
        everything = {**rivals, **{name: own for name, own in (shown or {}).items() if own.is_natural or not natural}}
        lines.append(_extremes(everything, kind))
    unnatural = [
        f"{name}, with {point.metrics['pose_outliers']:.0f}% outliers and ADE {point.metrics['ade']:.3f}"
        for name, point in points.items()
        if point.is_unnatural
    ]
    if unnatural:
        lines.append(f"{'Left out as unnatural' if natural else 'None is natural'}: {'; '.join(unnatural)}.")
    return lines


def _most_accurate(points: Mapping[str, Point]) -> str:
    chosen, _ = choose(list(points.values()), Goal(natural=False, margin=0, tie=0))
    return next(name for name, point in points.items() if point is chosen)


def _extremes(points: Mapping[str, Point], kind: str) -> str:
    def scores(metric: str) -> dict[str, float]:
        return {name: point.metrics[metric] for name, point in points.items() if metric in point.metrics}

    apd = scores("apd")
    energy = scores("energy")
    widest = max(apd, key=apd.__getitem__)
    line = f"The most diverse {kind} in the table is {widest}, with APD {apd[widest]:.2f}."
    if len(energy) == len(apd):
        likeliest = min(energy, key=energy.__getitem__)
        line += f" The best energy score is that of {likeliest}, {energy[likeliest]:.2f}."
    return line


def _certainty(first: Point, second: Point, split: str) -> str:
    if split == "validation":
        is_tied = second.metrics["ade"] <= (1 + TIED) * first.metrics["ade"]
        return "Validation cannot tell those apart." if is_tied else "Confirm each to see whether that holds on test."
    found = paired_difference(first, second, "ade")["verdict"]
    sentences = {"better": "The gap is beyond its 95% interval.", "level": "The gap is within its 95% interval."}
    return sentences.get(found, "Nothing is known of their spread.")
