"""The covariance of ITT effects under a design, and its degrees of freedom.

With residuals e_i centred in their arm, u_c is the sum of a_i e_i over cluster
c. The covariance is a sum of terms ``factor * (v - mean v)(v - mean v)'``:

- In a block with two or more clusters in both arms, each cluster gives
  v = u_c. The mean is its cell's, and the factor is 1 / (1 - h_c), for its
  share h_c of the cell's weight.
- Each of the other B blocks gives v = (u of arm 1) - (u of arm 0). The mean is
  over those blocks, and the factor is B / (B - 1). A single such block has no
  mean taken out, and the factor 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivrand.arrays import Floats, Groups, gram, inner, magnitude
from ivrand.designs.absorption import Absorption
from ivrand.designs.arms import Arm, split
from ivrand.designs.design import Design


@dataclass(frozen=True)
class Effects:
    """Intention-to-treat effects on some responses, with their covariance."""

    values: Floats  # (draws, responses)
    covariance: Floats  # (draws, responses, responses)

    def beyond_rounding(self, magnitude: Floats) -> "Effects":
        """Set to zero what is only rounding, for responses of this magnitude.

        Where pairs agree exactly, rounding over rounding could look significant.
        """
        is_rounding = abs(self.values) <= 1e-13 * magnitude
        return Effects(np.where(is_rounding, 0, self.values), self.covariance)


@dataclass(frozen=True)
class _Terms:
    """The matrix M = P D P, where P centres within groups and D is diagonal."""

    copies: Floats
    factor: Floats
    groups: Groups
    reciprocal: Floats  # 1 / (terms in each group), or 0 not to centre

    def total(self, values: Floats) -> Floats:
        return self.groups.sum(values * self.copies)

    def centre(self, values: Floats) -> Floats:
        return values - self.groups.spread(self.total(values) * self.reciprocal)

    def quadratic(self, values: Floats) -> Floats:
        """Return V' M V."""
        return gram(self.centre(values), self.copies * self.factor)

    def traces(self, s: Floats) -> tuple[Floats, Floats]:
        """Return tr(MS) and tr(MSMS) for a diagonal S.

        Within a group, M_ij = d_i [i = j] + g_i + g_j.
        """
        d, spread = self.factor, self.groups.spread
        g = spread(self.total(d) * self.reciprocal**2 / 2) - d * spread(self.reciprocal)
        first = self.total((d + 2 * g) * s)
        second = (
            self.total((d + 4 * g) * d * s**2)
            + 2 * self.total(g**2 * s) * self.total(s)
            + 2 * self.total(g * s) ** 2
        )
        return first.sum(axis=(1, 2)), second.sum(axis=(1, 2))


@dataclass(frozen=True)
class Allocation:
    """A design under one or many of its assignments."""

    design: Design
    arms: tuple[Arm, Arm]

    @classmethod
    def of(cls, design: Design, treated: Floats) -> "Allocation":
        """Allocate by the treated copies (draws, rows) of every row."""
        return cls(design, split(design, treated))

    @classmethod
    def observed(cls, design: Design, assignment: Floats) -> "Allocation":
        """Allocate as the trial did."""
        return cls.of(design, (assignment * design.layout.count)[None])

    @cached_property
    def absorption(self) -> Absorption | None:
        """The means to absorb blocks, if the design does that."""
        absorbs = self.design.absorbs_blocks
        return Absorption(self.design, self.arms) if absorbs else None

    def levelled(self, values: Sequence[Floats]) -> list[Floats]:
        """Take the blocks' levels out, where no effect or variance depends on them."""
        if self.absorption and self.design.levels_cancel:
            return self.absorption.without_levels(values)
        return list(values)

    def covariance(self, residuals: Sequence[Floats]) -> Floats:
        """Return the covariance of the ITT effects that left these residuals."""
        totals = [
            arm.totals(e - arm.mean(e))
            for arm, e in zip(self.arms, residuals, strict=True)
        ]
        pairs = zip(self._terms, self._values(totals), strict=True)
        return np.sum([terms.quadratic(v) for terms, v in pairs], axis=0)

    def means(self, responses: Sequence[Floats]) -> list[Floats]:
        """Return each arm's means, given each arm's responses of all rows."""
        pairs = zip(self.arms, responses, strict=True)
        return [arm.mean(arm.take(values))[..., 0] for arm, values in pairs]

    def differences(self, responses: Sequence[Floats]) -> Effects:
        """Return unadjusted ITT effects, given each arm's responses of all rows."""
        own = [arm.take(r) for arm, r in zip(self.arms, responses, strict=True)]
        control, assigned = (
            arm.mean(r)[..., 0] for arm, r in zip(self.arms, own, strict=True)
        )
        effects = Effects(assigned - control, self.covariance(own))
        return effects.beyond_rounding(magnitude(own[0]) + magnitude(own[1]))

    @cached_property
    def degrees_of_freedom(self) -> Floats:
        """Satterthwaite's degrees of freedom of the unadjusted variance.

        They are tr(MO)^2 / tr(MOMO), where O is the covariance of the u_c when
        rows have independent errors of variance 1. Centring in arms makes
        O = S + F C F': S holds each cluster's sum of a_i^2, and F has two
        columns an arm, the clusters' shares and their entries of S.
        """
        draws = len(self.arms[0].rows)
        variances, columns = list[Floats](), list[Floats]()
        core = np.zeros((draws, 4, 4))
        for z, arm in enumerate(self.arms):
            s = arm.totals(arm.share)
            f: Floats = np.zeros((draws, 4, s.shape[-1]))
            f[:, [2 * z]], f[:, [2 * z + 1]] = arm.totals(np.ones(1)), s
            core[:, 2 * z, 2 * z] = inner(s, arm.copies)[:, 0, 0]
            core[:, 2 * z, 2 * z + 1] = core[:, 2 * z + 1, 2 * z] = -1
            variances.append(s)
            columns.append(f)

        first, second = np.zeros(draws), np.zeros(draws)
        fmf, fmsmf = np.zeros_like(core), np.zeros_like(core)
        for terms, s, f in zip(
            self._terms,
            self._values(variances, control_sign=1),
            self._values(columns),
            strict=True,
        ):
            ms, msms = terms.traces(s)
            mf = terms.centre(terms.factor * terms.centre(f))
            first, second = first + ms, second + msms
            fmf += inner(f * terms.copies, mf)
            fmsmf += inner(mf * (terms.copies * s), mf)
        low_rank = core @ fmf
        first = first + np.einsum("bii->b", low_rank)
        second = second + np.einsum("bii->b", 2 * core @ fmsmf + low_rank @ low_rank)
        return first**2 / second

    @cached_property
    def _terms(self) -> list[_Terms]:
        """The clusters of each arm in large blocks, then the small blocks."""
        small, terms = self.design.small_blocks, []
        if not small.all():
            large = (~small).astype(float)[None, None]
            for arm, cells in zip(self.arms, self.design.cells, strict=True):
                share = arm.totals(np.ones(1))
                h = share / arm.blocks.spread(arm.blocks.sum(share * arm.copies))
                counts = arm.blocks.spread(large) * (arm.copies > 0)
                factor = counts / (1 - h * counts)
                terms.append(_Terms(arm.copies, factor, arm.blocks, large / cells))
        if n := int(small.sum()):
            ones = np.ones((1, 1, n))
            scale, reciprocal = (n / (n - 1), 1 / n) if n > 1 else (1.0, 0.0)
            together = Groups(np.zeros((1, n), np.intp), 1)
            terms.append(_Terms(ones, scale * ones, together, np.array(reciprocal)))
        return terms

    def _values(self, totals: list[Floats], control_sign: int = -1) -> list[Floats]:
        """Turn each arm's cluster totals into the values of ``_terms``."""
        small = self.design.small_blocks
        values = [] if small.all() else list(totals)
        if small.any():
            control, treated = (
                arm.blocks.sum(u * arm.copies)[..., small]
                for arm, u in zip(self.arms, totals, strict=True)
            )
            values.append(treated + control_sign * control)
        return values
