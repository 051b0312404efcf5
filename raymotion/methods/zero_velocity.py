"""The baseline that repeats the last observed pose."""

from torch import Tensor

from raymotion.methods import MotionSpec, Recipe, Stage
from raymotion.methods.presets import PresetMethod, Presets


class ZeroVelocity(PresetMethod[Recipe]):
    presets = Presets(recipe_class=Recipe)
    independent_samples = False
    handles_2d = True

    def __init__(self, recipe: Recipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.uses_rotations = spec.predicts_rotations  # The positions are the same, and it gets Euler errors too.

    def stages(self) -> list[Stage]:
        return []

    def sample(self, history: Tensor, k: int) -> Tensor:
        return history[:, None, -1:].expand(-1, k, self.spec.horizon, -1, -1)
