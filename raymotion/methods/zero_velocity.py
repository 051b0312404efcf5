"""The baseline that repeats the last observed pose."""

from torch import Tensor

from raymotion.methods import Budget, Method, MotionSpec, Recipe, Stage


class ZeroVelocity(Method[Recipe]):
    @classmethod
    def default_recipe(cls, budget: Budget, spec: MotionSpec) -> Recipe:
        return Recipe()

    def stages(self) -> list[Stage]:
        return []

    def sample(self, history: Tensor, k: int) -> Tensor:
        return history[:, None, -1:].expand(-1, k, self.spec.horizon, -1, -1)
