"""A paper's figures on the field's two benchmarks."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Paper:
    """The test scores that a paper reports with 50 samples, by metric. Confirmed scores are compared with them.

    Example:
        >>> Paper("MyNet (CVPR 2027)", "dlow", h36m={"apd": 9.1, "ade": 0.34}, humaneva={"apd": 5.2, "ade": 0.2})
    """

    name: str
    """For tables and plots."""
    protocol: str | None = "dlow"
    """Whose evaluation it follows: `dlow`, `gsps` or `divsamp`. None if that is not known."""
    h36m: Mapping[str, float] = field(default_factory=dict)
    """On Human3.6M."""
    humaneva: Mapping[str, float] = field(default_factory=dict)
    """On HumanEva-I."""
    method: str = ""
    """The method that is measured against it. raymotion fills this in."""
    quoted_from: str = ""
    """Where the figures were read, if not in the paper itself."""

    def scores(self, benchmark: str | None) -> dict[str, float]:
        return dict(self.h36m if benchmark == "h36m" else self.humaneva)
