"""Least squares and a logit with an intercept for each of many groups.

The intercepts are absorbed, so time and memory do not grow with their number.
"""

from dataclasses import dataclass

import numpy as np

from ivrand.arrays import Floats, Groups, gram, inner
from ivrand.backends.basis import NO_SPREAD
from ivrand.backends.families import LOGIT
from ivrand.backends.newton import TOLERANCE, step_length

_STEPS = 100


@dataclass(frozen=True)
class GroupRegression:
    """Whitened regressors (1, k, rows), and the groups."""

    x: Floats
    groups: Groups

    def least_squares(
        self, y: Floats, mass: Floats, least: float = NO_SPREAD
    ) -> tuple[Floats, Floats, Floats]:
        """Return all rows' fitted values, leverages for a mass of 1, and directions.

        Rows without mass are only predicted. A group without any gets the mean level.
        Directions of a variance below ``least`` are left out.
        """
        groups, total = self.groups, self.groups.sum(mass)
        both = np.concatenate([self.x, y], axis=1)
        means = np.where(
            total > 0, groups.sum(both * mass) / total, inner(both, mass) / mass.sum()
        )
        both -= groups.spread(means)
        x, rest = both[:, :-1], both[:, -1:]
        values, vectors = np.linalg.eigh(gram(x, mass)[0])
        kept = values > least * mass.sum()
        x = (vectors[:, kept] / np.sqrt(values[kept])).T @ x
        fitted = groups.spread(means[:, -1:]) + inner(rest * mass, x) @ x
        reach = groups.spread(1 / total) + (x * x).sum(axis=1, keepdims=True)
        return fitted, reach, x

    def logit(self, y: Floats, mass: Floats) -> Floats:
        """Return the fitted chances; under separation, those at the limit."""
        predictor = np.zeros_like(y)
        for _ in range(_STEPS):
            residual, variance = LOGIT.derivatives(y, predictor)
            variance = np.maximum(variance, 1e-15)
            step = self.least_squares(residual / variance, mass * variance, 1e-13)[0]
            predictor += step * step_length(y, mass, LOGIT, predictor, step)
            if inner(step * residual, mass) < TOLERANCE * mass.sum():
                break
        return LOGIT.mean(predictor)
