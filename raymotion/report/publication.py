"""A folder of results to share. It holds nothing that a dataset's licence covers, and grows sweep by sweep."""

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
from raymotion.files import Format
from raymotion.methods.registry import METHODS, make_recipe
from raymotion.papers import Paper
from raymotion.report.earlier_files import earlier_files
from raymotion.report.presentation import Presentation, optional_files
from raymotion.storage.ledger import staged
from raymotion.sweep.result import SweepResult, with_variants
from raymotion.sweep.trial import Trial
from raymotion.tables import MeanAndSpread

PUBLISHED = Format("published-sweep", 5)
RECORDS = "sweeps"
RECIPES = "recipes"
TRIALS = "trials"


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

    def write(self, path: Path) -> Path:
        sweep = {name: value for name, value in self.sweep.record().items() if name != "folder"}
        confirmed = [_stored(point) for point in self.confirmed]
        PUBLISHED.write(path, {"fingerprint": self.fingerprint, "sweep": sweep, "confirmed": confirmed})
        return path


def publish_sweeps(
    sweeps: Sequence[SweepResult], recorded: Sequence[Recorded], corpus: Corpus, folder: Path
) -> list[Path]:
    """Add sweeps to `folder`, each in place of any of its name, and redraw the tables of all that are there."""
    added = {sweep.name: Record(corpus.fingerprint, sweep, confirmed_points(sweep)) for sweep in sweeps}
    if len(added) < len(sweeps):
        raise InputError("Two of these sweeps have the same name. Publish them in different folders.")
    earlier = {path.stem: Record.read(path).with_variants(corpus) for path in folder.glob(f"{RECORDS}/[!.]*.json")}
    records = dict(sorted((earlier | added).items()))
    for name, record in records.items():
        if (record.fingerprint, record.sweep.samples) != (corpus.fingerprint, sweeps[0].samples):
            raise InputError(
                f"{folder} holds '{name}', which does not compare: it is on '{record.sweep.data}' "
                f"({record.fingerprint}) with {record.sweep.samples} samples a window. Publish in another folder."
            )

    by_file = {record.path(folder): record for record in [*recorded_in(folder), *recorded]}
    outside = [by_file[file] for file in sorted(by_file)]
    outside = [record for record in outside if record.compares_with(corpus.fingerprint, sweeps[0].samples)]
    shown = Presentation([r.sweep for r in records.values()], corpus, [r.confirmed for r in records.values()], outside)
    replaced_recipes = {_recipe_name(point) for name in added.keys() & earlier for point in earlier[name].confirmed}

    with staged(folder, [*replaced_recipes, *optional_files()], earlier_files) as scratch:
        files = [record.write(scratch) for record in recorded]
        for name, record in added.items():
            for recipe_name, recipe in {_recipe_name(point): point.recipe for point in record.confirmed}.items():
                (scratch / RECIPES).mkdir(exist_ok=True)
                files.append(shutil.copyfile(recipe, scratch / recipe_name))
            files.append(record.sweep.trials_table().save_csv(scratch / TRIALS / f"{name}.csv"))
            files.append(record.write(scratch / RECORDS / f"{name}.json"))
        files += shown.save_numbers(scratch, _recipe_name)
    return [folder / file.relative_to(scratch) for file in files]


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
    return replace(point, folder=Path(stored["folder"]), by_protocol=by_protocol, roles=roles)
