"""Take the blocks' levels out of values, so that they never reach a slope.

- In a block with two or more rows in both arms, a row's absorbed value is its
  deviation from its cell's mean, and h0 is its share of the cell's weight.
- In any other block it is the deviation from the block's mean over both arms, less
  the mean of those deviations in its arm. Its h0 is its share of those rows' weight.

All means use the row weights w. Values come as one array for each arm's own rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivrand.arrays import Floats, inner
from ivrand.designs.arms import Arm
from ivrand.designs.design import Design


@dataclass(frozen=True)
class Absorption:
    """The blocks of a design without clusters, under some assignments."""

    design: Design
    arms: tuple[Arm, Arm]

    def absorb(self, values: Sequence[Floats]) -> list[Floats]:
        """Return the absorbed values."""
        small, sums = self.design.small_blocks, self._sums(values)
        means = [s / mass for s, mass in zip(sums, self._masses, strict=True)]
        if small.any():
            pooled = self._pooled(sums)
            means = [np.where(small, pooled, mean) for mean in means]
        absorbed = []
        for arm, own, mean in zip(self.arms, values, means, strict=True):
            deviations = own - arm.blocks.spread(mean)
            if small.any():
                member = arm.blocks.spread(small[None, None] * 1.0)
                mass = arm.mass * member
                total = mass.sum(axis=-1, keepdims=True)
                deviations -= member * (inner(deviations, mass) / total)
            absorbed.append(deviations)
        return absorbed

    def without_levels(self, values: Sequence[Floats]) -> list[Floats]:
        """Subtract each block's mean over both arms."""
        pooled = self._pooled(self._sums(values))
        pairs = zip(self.arms, values, strict=True)
        return [own - arm.blocks.spread(pooled) for arm, own in pairs]

    @cached_property
    def leverage(self) -> list[Floats]:
        """Each row's h0."""
        small, shares = self.design.small_blocks, []
        for arm, mass in zip(self.arms, self._masses, strict=True):
            together = (mass * small).sum(axis=-1, keepdims=True)
            shares.append(
                arm.share / arm.blocks.spread(np.where(small, together, mass))
            )
        return shares

    @cached_property
    def _masses(self) -> list[Floats]:
        return [arm.blocks.sum(arm.mass) for arm in self.arms]

    def _sums(self, values: Sequence[Floats]) -> list[Floats]:
        pairs = zip(self.arms, values, strict=True)
        return [arm.blocks.sum(own * arm.mass) for arm, own in pairs]

    def _pooled(self, sums: list[Floats]) -> Floats:
        (control, assigned), masses = (arm.total for arm in self.arms), self._masses
        weight = control * masses[0] + assigned * masses[1]
        return (control * sums[0] + assigned * sums[1]) / weight
