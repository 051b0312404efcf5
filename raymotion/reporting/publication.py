"""A folder of results to share. It holds nothing that a dataset's licence covers, and grows sweep by sweep."""

import logging
import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.evaluation.metrics import CORE
from raymotion.evaluation.own_metrics import require_same_code
from raymotion.methods.registry import METHODS, departures_of
from raymotion.reporting.presentation import Presentation, optional_files
from raymotion.reporting.score_tables import trials_table
from raymotion.results.confirmed import RECIPE_FILE
from raymotion.results.point import Point
from raymotion.results.record import Results
from raymotion.results.recorded import Recorded, recorded_in
from raymotion.storage.formats import PUBLISHED, to_body
from raymotion.storage.migrations import Context
from raymotion.storage.outputs import Staging, staged

RECORDS = "sweeps"
RECIPES = "recipes"
TRIALS = "trials"

logger = logging.getLogger(__name__)


def read_published(path: Path, corpus: Corpus) -> Results:
    context = Context(
        notes_of=lambda method, fields: departures_of(method, corpus.spec, fields) if method in METHODS else ()
    )
    return PUBLISHED.parse(Results, PUBLISHED.read(path, context), path)


def publish_sweeps(
    results: Sequence[Results], recorded: Sequence[Recorded], corpus: Corpus, folder: Path
) -> list[Path]:
    """Add results to `folder`, and redraw the tables of all that are there. No score that is there is lost."""
    if len({each.name for each in results}) < len(results):
        raise InputError("Two of these sweeps have the same name. Publish them in different folders.")
    samples = results[0].samples
    with staged(folder) as staging:
        published = {path.stem: read_published(path, corpus) for path in folder.glob(f"{RECORDS}/[!.]*.json")}
        for name, each in published.items():
            if (each.fingerprint, each.samples) != (corpus.fingerprint, samples):
                raise InputError(
                    f"{folder} holds '{name}', which does not compare: it is on '{each.data}' ({each.fingerprint}) "
                    f"with {each.samples} samples a window. Publish in another folder."
                )
        require_same_code((each.name, own) for each in [*published.values(), *results] for own in each.own_metrics)
        files = []
        for each in results:
            name = _free_name(each.name, [name for name, old in published.items() if not _extends(each, old)], folder)
            published[name] = replace(each, name=name)
            files += write_published(published[name], staging.path)
        added = _renamed_if_taken(recorded, folder)
        files += [record.write(staging.path) for record in added]
        files += redraw(list(published.values()), added, corpus, folder, staging)
    return [folder / file.relative_to(staging.path) for file in files]


def redraw(
    results: Sequence[Results], added: Sequence[Recorded], corpus: Corpus, folder: Path, staging: Staging
) -> list[Path]:
    """Write the tables and pictures of the results, with the recorded scores in `folder` and those that are `added`."""
    by_file = {record.path(folder): record for record in [*recorded_in(folder), *added]}
    recorded = [own for _, own in sorted(by_file.items()) if own.compares_with(corpus.fingerprint, results[0].samples)]
    shown = Presentation(sorted(results, key=lambda each: each.name), corpus, recorded, is_published=True)
    staging.outdated.extend(optional_files())
    return shown.save_numbers(staging.path, _recipe_name)


def write_published(results: Results, folder: Path) -> list[Path]:
    files = []
    for confirmed in {point.folder for point in results.tested if point.folder and results.kind == "sweep"}:
        (folder / RECIPES).mkdir(exist_ok=True)
        files.append(shutil.copyfile(confirmed / RECIPE_FILE, folder / _recipe_name(results, confirmed)))
    if results.trials:
        files.append(trials_table(results).save_csv(folder / TRIALS / f"{results.name}.csv"))
    record = folder / RECORDS / f"{results.name}.json"
    PUBLISHED.write(record, to_body(portable(results)))
    return [*files, record]


def portable(results: Results) -> Results:
    """Leave out this machine's paths and addresses, and the scores by take."""

    def bare(point: Point) -> Point:
        return replace(point, folder=None, by_take={}, seeds=tuple(map(bare, point.seeds)))

    chosen = results.recommendation
    return replace(
        results,
        folder=Path(),
        mlflow_pages={},
        trials=[replace(trial, points=list(map(bare, trial.points))) for trial in results.trials],
        run_points=list(map(bare, results.run_points)),
        tested=[replace(bare(point), folder=point.folder and Path(point.folder.name)) for point in results.tested],
        recommendation=chosen and replace(chosen, point=bare(chosen.point)),
    )


def _extends(results: Results, earlier: Results) -> bool:
    """Tell whether these are the same results, later: they have all of the earlier scores and confirmed seeds."""

    def scores(each: Results) -> set[tuple[object, ...]]:
        found: set[tuple[object, ...]] = {(trial.number, trial.seconds) for trial in each.trials}
        of_run = each.tested if each.kind == "run" else []
        found |= {(*point.key, *point.metrics.values()) for point in [*each.points, *of_run]}
        return found | {
            (point.folder and point.folder.name, seed.seed) for point in each.tested for seed in point.seeds
        }

    return results.method == earlier.method and scores(results) >= scores(earlier)


def _renamed_if_taken(recorded: Sequence[Recorded], folder: Path) -> list[Recorded]:
    there = recorded_in(folder)
    added: list[Recorded] = []
    for name in dict.fromkeys(record.name for record in recorded):
        own = [record for record in recorded if record.name == name]
        taken = [earlier.name for earlier in [*there, *added] if any(_would_lose(earlier, record) for record in own)]
        free = _free_name(name, taken, folder)
        # The model's path is of this machine.
        added += [replace(record, point=replace(record.point, name=free), model="") for record in own]
    return added


def _free_name(name: str, taken: Sequence[str], folder: Path) -> str:
    """Give the name, or if other results have it, as a colleague's may, the same with a number."""
    free = next(each for each in (name, *(f"{name}-{n + 2}" for n in range(len(taken)))) if each not in taken)
    if free != name:
        logger.warning(f"{folder} has other results called '{name}'. They stay, and these are published as '{free}'.")
    return free


def _would_lose(earlier: Recorded, record: Recorded) -> bool:
    """Tell whether `record` would replace other scores. Another machine may give the same ones a little apart."""
    old, new = earlier.point.metrics, record.point.metrics
    is_same = all(math.isclose(old[name], new[name], rel_tol=1e-4) for name in old.keys() & new.keys() & set(CORE))
    return earlier.path(Path()).name == record.path(Path()).name and not is_same


def _recipe_name(results: Results, confirmed: Path) -> str:
    return f"{RECIPES}/{Path(results.name).name}-{confirmed.name}.yaml"
