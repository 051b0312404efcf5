"""A folder of results to share. It holds nothing that a dataset's licence covers, and grows sweep by sweep."""

import logging
import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from raymotion.confirmation.labels import renamed_baseline
from raymotion.confirmation.points import ConfirmedPoint, confirmed_points
from raymotion.confirmation.recorded import Recorded, recorded_in
from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.evaluation.metrics import CORE
from raymotion.evaluation.point import join_variants
from raymotion.files import Format
from raymotion.methods.registry import METHODS, make_recipe
from raymotion.papers import Paper
from raymotion.report.earlier_files import earlier_files
from raymotion.report.presentation import Presentation, optional_files
from raymotion.storage.ledger import Staging, staged
from raymotion.sweep.result import SweepResult, with_variants
from raymotion.sweep.trial import Trial
from raymotion.tables import MeanAndSpread

PUBLISHED = Format("published-sweep", 6)
RECORDS = "sweeps"
RECIPES = "recipes"
TRIALS = "trials"
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    """All that the tables and pictures need of a sweep, so that they can be redrawn without its workspace."""

    fingerprint: str
    sweep: SweepResult
    confirmed: list[ConfirmedPoint]

    @classmethod
    def read(cls, path: Path) -> Self:
        body = PUBLISHED.read(path)
        try:
            trials = [Trial.from_record(trial) for trial in body["sweep"]["trials"]]
            paper = Paper(**body["sweep"]["paper"]) if body["sweep"].get("paper") else None
            sweep = SweepResult(**body["sweep"] | {"folder": Path(), "trials": trials, "paper": paper})
            return cls(body["fingerprint"], sweep, [_point(point) for point in body["confirmed"]])
        except (KeyError, TypeError, AttributeError) as error:
            raise PUBLISHED.damaged(path, error) from None

    def with_variants(self, corpus: Corpus) -> Self:
        """Add how trials and points depart from their method, which format version 1 did not store."""
        if self.sweep.method not in METHODS:
            return self
        recipe = make_recipe(self.sweep.method, "paper", corpus.spec)
        if recipe.variant:
            return self
        sweep = replace(self.sweep, trials=with_variants(self.sweep.trials, recipe))
        points = [replace(p, variant=p.variant or sweep.by_number[p.trial].variant) for p in self.confirmed]
        return replace(self, sweep=sweep, confirmed=points)

    def extends(self, earlier: "Record") -> bool:
        """Tell whether this is the same sweep, later: it has all of the earlier one's trials and confirmed seeds."""

        def scores(record: Record) -> set[tuple[object, ...]]:
            trials = {(each.number, each.seconds, *each.metrics.values()) for each in record.sweep.trials}
            return trials | {(point.folder.name, seed) for point in record.confirmed for seed in point.seeds}

        return self.sweep.method == earlier.sweep.method and scores(self) >= scores(earlier)

    def renamed(self, name: str) -> Self:
        confirmed = [replace(point, sweep=name) for point in self.confirmed]
        return replace(self, sweep=replace(self.sweep, name=name), confirmed=confirmed)

    def write(self, path: Path) -> Path:
        sweep = {name: value for name, value in self.sweep.record().items() if name != "folder"}
        confirmed = [_stored(point) for point in self.confirmed]
        PUBLISHED.write(path, {"fingerprint": self.fingerprint, "sweep": sweep, "confirmed": confirmed})
        return path


def publish_sweeps(
    sweeps: Sequence[SweepResult], recorded: Sequence[Recorded], corpus: Corpus, folder: Path
) -> list[Path]:
    """Add sweeps to `folder`, and redraw the tables of all that are there. No score that is there is lost."""
    if len({sweep.name for sweep in sweeps}) < len(sweeps):
        raise InputError("Two of these sweeps have the same name. Publish them in different folders.")
    new = [Record(corpus.fingerprint, sweep, confirmed_points(sweep)) for sweep in sweeps]
    with staged(folder, earlier_files) as staging:
        files = publish_records(new, recorded, corpus, folder, staging)
    return [folder / file.relative_to(staging.path) for file in files]


def publish_records(
    new: Sequence[Record], recorded: Sequence[Recorded], corpus: Corpus, folder: Path, staging: Staging
) -> list[Path]:
    samples = new[0].sweep.samples
    records = {path.stem: Record.read(path).with_variants(corpus) for path in folder.glob(f"{RECORDS}/[!.]*.json")}
    for name, record in records.items():
        if (record.fingerprint, record.sweep.samples) != (corpus.fingerprint, samples):
            raise InputError(
                f"{folder} holds '{name}', which does not compare: it is on '{record.sweep.data}' "
                f"({record.fingerprint}) with {record.sweep.samples} samples a window. Publish in another folder."
            )
    files = []
    for record in new:
        taken = [name for name, earlier in records.items() if not record.extends(earlier)]
        name = _free_name(record.sweep.name, taken, folder)
        records[name] = record.renamed(name)
        files += _write_record(records[name], staging.path)

    outside = recorded_in(folder)
    for name in dict.fromkeys(record.name for record in recorded):
        own = [record for record in recorded if record.name == name]
        taken = [earlier.name for earlier in outside if any(_would_lose(earlier, record) for record in own)]
        free = _free_name(name, taken, folder)
        own = [replace(record, name=free, model="") for record in own]  # The model's path is of this machine.
        files += [record.write(staging.path) for record in own]
        outside += own
    by_file = {record.path(folder): record for record in outside}
    outside = [by_file[file] for file in sorted(by_file) if by_file[file].compares_with(corpus.fingerprint, samples)]

    ordered = [records[name] for name in sorted(records)]
    shown = Presentation([each.sweep for each in ordered], corpus, [each.confirmed for each in ordered], outside)
    staging.outdated.extend(optional_files())
    return files + shown.save_numbers(staging.path, _recipe_name)


def _free_name(name: str, taken: Sequence[str], folder: Path) -> str:
    """Give the name, or if other results have it, as a colleague's may, the same with a number."""
    free = next(each for each in (name, *(f"{name}-{n + 2}" for n in range(len(taken)))) if each not in taken)
    if free != name:
        logger.warning(f"{folder} has other results called '{name}'. They stay, and these are published as '{free}'.")
    return free


def _would_lose(earlier: Recorded, record: Recorded) -> bool:
    """Tell whether `record` would replace other scores. Another machine may give the same ones a little apart."""
    if replace(earlier, name=record.name).path(Path()) != record.path(Path()):
        return False
    shared = earlier.metrics.keys() & record.metrics.keys() & set(CORE)
    return not all(math.isclose(earlier.metrics[name], record.metrics[name], rel_tol=1e-4) for name in shared)


def _write_record(record: Record, folder: Path) -> list[Path]:
    files = []
    for name, recipe in {_recipe_name(point): point.recipe for point in record.confirmed}.items():
        (folder / RECIPES).mkdir(exist_ok=True)
        files.append(shutil.copyfile(recipe, folder / name))
    files.append(record.sweep.trials_table().save_csv(folder / TRIALS / f"{record.sweep.name}.csv"))
    return [*files, record.write(folder / RECORDS / f"{record.sweep.name}.json")]


def _recipe_name(point: ConfirmedPoint) -> str:
    return f"{RECIPES}/{Path(point.sweep).name}-{point.folder.name}.yaml"


def _stored(point: ConfirmedPoint) -> dict[str, Any]:
    fields = {name: value for name, value in vars(point).items() if name != "by_seed"}
    return fields | {"folder": point.folder.name}


def _point(stored: dict[str, Any]) -> ConfirmedPoint:
    by_protocol = {
        protocol: {name: MeanAndSpread(*pair) for name, pair in scores.items()}
        for protocol, scores in stored["by_protocol"].items()
    }
    point = ConfirmedPoint(**stored)
    roles = renamed_baseline(point.roles, point.method, bool(point.overrides))
    point = replace(point, folder=Path(stored["folder"]), by_protocol=by_protocol, roles=roles)
    if point.failures is None:
        return _with_likely_collapse(point)
    return replace(point, failures={int(seed): why for seed, why in point.failures.items()})


def _with_likely_collapse(point: ConfirmedPoint) -> ConfirmedPoint:
    """Mark a spread of APD as wide as a seed at zero makes it. Format versions before 6 did not judge the seeds."""
    apd = point.scores("dlow").get("apd")
    count = len(point.seeds)
    if apd and apd.spread and apd.spread >= 0.9 * apd.mean * math.sqrt(count) / (count - 1):
        return replace(point, variant=join_variants(point.variant, f"1 or more of {count} seeds probably collapsed"))
    return point
