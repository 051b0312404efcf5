"""Every method's default recipe. `python -m tests.support.recipes` records them, after a deliberate change."""

import json

from raymotion.data.corpus import Scales
from raymotion.datasets.readers import expmap, penn_action
from raymotion.datasets.readers.benchmarks import H36M_SPEC, HUMANEVA_SPEC
from raymotion.methods.registry import METHODS, make_recipe, method_class
from tests.support.commands import PROJECT

RECORDED = PROJECT / "tests" / "released" / "recipes.jsonl"
_OWN = {"benchmark": None, "scales": Scales(lower=0.7, upper=1.3, motion=0.61, pose=1.17), "training_seconds": 900}
SPECS = {
    "h36m": H36M_SPEC.model_copy(update={"training_seconds": 7800, "has_new_subjects": True}),
    "humaneva": HUMANEVA_SPEC.model_copy(update={"training_seconds": 70}),
    "own takes": H36M_SPEC.model_copy(update=_OWN | {"fps": 10.0, "history": 3, "horizon": 4}),
    "rotations": H36M_SPEC.model_copy(update=_OWN | {"rig": expmap.rig_of("h36m")}),
    "2D": penn_action.SPEC,
}


def default_recipes():
    return {
        f"{method}, {budget}, {data}": make_recipe(method, budget, spec).flat()
        for method in METHODS
        for budget in ("quick", "standard", "paper")
        for data, spec in SPECS.items()
        if spec.rooted or method_class(method).handles_2d
    }


def recorded_recipes():
    return dict(map(json.loads, RECORDED.read_text().splitlines()))


if __name__ == "__main__":
    RECORDED.write_text("".join(f"{json.dumps(pair, separators=(',', ':'))}\n" for pair in default_recipes().items()))
