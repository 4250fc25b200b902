"""The covariance of ITT effects for a wider population, from which groups were sampled.

A group's term is the sum over its rows of +/- a_i e_i + m_i (g_i - mean g), for the
row's share m_i of the sampling weight and its predicted effect g_i. The terms are
centred, and each is divided by sqrt(1 - the group's share).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivrand.arrays import Floats, Groups, gram, inner
from ivrand.designs.arms import Arm
from ivrand.designs.design import Design


@dataclass(frozen=True)
class Sampling:
    """A design's sampled groups, under some assignments."""

    design: Design
    arms: tuple[Arm, Arm]

    def totals(self, residuals: Sequence[Floats], gains: Floats | None) -> list[Floats]:
        """Return each arm's clusters' parts of the terms, less the arm's sign."""
        pairs = zip(self.arms, residuals, strict=True)
        totals = [arm.totals(arm.centre(e)) for arm, e in pairs]
        if self.design.blocked:
            totals = self._without_levels(totals)
        if gains is None:
            return totals
        gains = gains - inner(gains, self.design.layout.mass)
        return [
            u + sign * arm.totals(arm.take(gains) * m)
            for sign, arm, u, m in zip(
                (-1, 1), self.arms, totals, self._ratios, strict=True
            )
        ]

    def covariance(self, residuals: Sequence[Floats], gains: Floats | None) -> Floats:
        """Return the sum of the terms' squares and products."""
        control, assigned = self.totals(residuals, gains)
        terms, (shares, copies) = self._sum(-control, assigned), self._shares
        terms = terms - inner(terms, copies) / copies.sum(axis=-1, keepdims=True)
        return gram(terms, copies / (1 - shares))

    @cached_property
    def degrees_of_freedom(self) -> Floats:
        """Satterthwaite's, for variances in proportion to the groups' shares."""
        shares, copies = self._shares
        odds = shares**2 / (1 - shares)
        sums = [(v * copies).sum(axis=(1, 2)) for v in (shares**2, odds, odds**2)]
        return 1 / (sums[0] + sums[1] ** 2 - sums[2])

    def _without_levels(self, totals: list[Floats]) -> list[Floats]:
        """Take out each block's mean total, which cancels between its arms.

        It is the mean of totals, and not of rows: where clusters differ in size, the
        block's level times that difference is a true part of the variance.
        """
        arms = self.arms
        pairs = zip(arms, totals, strict=True)
        both = sum(arm.blocks.sum(u * arm.copies) * arm.total for arm, u in pairs)
        return [
            u - arm.blocks.spread(both / (2 * cells * arm.total))
            for arm, u, cells in zip(arms, totals, self.design.cells, strict=True)
        ]

    @cached_property
    def _ratios(self) -> list[Floats]:
        """Each row's m_i / a_i."""
        layout = self.design.layout
        shares = layout.weight / (layout.weight @ layout.count)
        return [shares[arm.rows][:, None] / arm.share for arm in self.arms]

    @cached_property
    def _entries(self) -> tuple[Groups, Floats, Floats]:
        """Both arms' clusters: their groups, and copies in and of one group."""
        layout, units = self.design.layout, self.design.units
        group, alone = layout.by_cluster(units.labels), layout.by_cluster(units.alone)
        size, labels, lone = group.max() + 1, [], []
        for z, arm in enumerate(self.arms):
            every = (
                np.tile(np.arange(len(group)), (len(arm.rows), 1))
                if arm.clusters
                else None
            )
            own = arm.rows if every is None else every
            # Copies that stand alone can be in both arms, and are then kept apart.
            labels.append(group[own] + z * size * alone[own])
            lone.append(alone[own][:, None])
        copies = np.concatenate([arm.copies for arm in self.arms], axis=-1)
        inside = np.where(np.concatenate(lone, axis=-1), copies > 0, copies)
        return Groups(np.hstack(labels), size * (1 + alone.any())), inside, copies

    def _sum(self, control: Floats, assigned: Floats) -> Floats:
        groups, inside, _ = self._entries
        return groups.sum(np.concatenate([control, assigned], axis=-1) * inside)

    @cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        """Each group's share of the weight, and its copies."""
        pairs = zip(self.arms, self._ratios, strict=True)
        groups, inside, copies = self._entries
        number = groups.sum(copies) / np.maximum(groups.sum(inside), 1)
        return self._sum(*(arm.totals(m) for arm, m in pairs)), number
