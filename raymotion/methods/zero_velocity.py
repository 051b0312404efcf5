"""The baseline that repeats the last observed pose."""

from torch import Tensor

from raymotion.methods import Budget, Method, MotionSpec, Recipe, Stage


class ZeroVelocity(Method[Recipe]):
    handles_2d = True

    @classmethod
    def default_recipe(cls, budget: Budget, spec: MotionSpec) -> Recipe:
        return Recipe()

    def __init__(self, recipe: Recipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.uses_rotations = spec.predicts_rotations  # The positions are the same, and it gets Euler errors too.

    def stages(self) -> list[Stage]:
        return []

    def sample(self, history: Tensor, k: int) -> Tensor:
        return history[:, None, -1:].expand(-1, k, self.spec.horizon, -1, -1)
