"""A confidence set that need not be one bounded interval."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ConfidenceSet:
    """The values that a test does not reject.

    Attributes
    ----------
    intervals : list of (float, float)
        Disjoint intervals in increasing order, infinite where unbounded.
    alpha : float
        One minus the confidence level.

    Examples
    --------
    >>> rays = ConfidenceSet([(-math.inf, -2.0), (0.5, math.inf)], alpha=0.05)
    >>> print(rays)
    (-inf, -2] U [0.5, inf)
    >>> 0 in rays
    False
    """

    intervals: list[tuple[float, float]]
    alpha: float

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __str__(self) -> str:
        pieces = [
            ("(-inf" if low == -math.inf else f"[{low:.6g}")
            + (", inf)" if high == math.inf else f", {high:.6g}]")
            for low, high in self.intervals
        ]
        return " U ".join(pieces) or "empty"

    def __repr__(self) -> str:
        return f"<{100 * (1 - self.alpha):g}% confidence set: {self}>"
