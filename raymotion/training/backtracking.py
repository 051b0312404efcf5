"""Make a model that ended unnatural natural again, by interpolating its weights with earlier ones.

Late in training the learning rate is too low for the pose penalty to undo what the diversity loss did.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping

from torch import Tensor, nn

from raymotion.limits import NATURAL
from raymotion.methods.model import tensors_of
from raymotion.training.steering import LANDING_OUTLIERS

PLACES = 63
"""On the line between the two sets of weights. Bisecting them takes six probes."""


def backtrack(module: nn.Module, earlier: Mapping[str, Tensor], outliers: Callable[[], float]) -> str | None:
    """Move an unnatural module towards its `earlier` state until it is natural, and say so.

    It stays as it is if it is natural, or if going back does not make it so. `outliers` measures it as it is now.
    """
    at_the_end = outliers()
    if at_the_end <= NATURAL:
        return None
    final = tensors_of(module)

    def is_unnatural(place: int) -> bool:
        module.load_state_dict(_between(earlier, final, place / PLACES))
        return outliers() > LANDING_OUTLIERS

    place = bisect_left(range(PLACES), True, key=is_unnatural) - 1
    if place < 0:
        module.load_state_dict(final)
        return None
    module.load_state_dict(_between(earlier, final, place / PLACES))
    return (
        f"ended with {at_the_end:.1f}% pose outliers, so its network went {1 - place / PLACES:.0%} of the way back to "
        "an earlier, natural one."
    )


def _between(start: Mapping[str, Tensor], end: Mapping[str, Tensor], share: float) -> dict[str, Tensor]:
    return {name: start[name].lerp(value, share) if value.is_floating_point() else value for name, value in end.items()}
