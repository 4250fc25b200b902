"""The p-value of every constant effect tau, from one set of assignments."""

from dataclasses import dataclass

import numpy as np

from ivrand.arrays import Bools, Floats
from ivrand.designs.covariance import Effects
from ivrand.estimation.inference import combine, studentize

_TIE = 1e-9  # statistics that differ by less than this share are equal
_HUGE = 1e6  # a larger statistic is one without noise, but for rounding


@dataclass(frozen=True)
class NullDistribution:
    """ITT effects on Y, and perhaps D, with their covariance in the rows below."""

    observed: Floats  # (1, 1 + responses, responses)
    drawn: Floats  # (draws, 1 + responses, responses)
    enumerated: bool

    @property
    def any_null(self) -> bool:
        """Whether it holds the effects on D, which a tau other than 0 needs."""
        return self.drawn.shape[-1] == 2

    def statistics(self, tau: float | Floats) -> tuple[Floats, Floats]:
        """Return the observed and drawn statistics, at one tau or one for each draw."""
        weights = np.stack([np.ones_like(tau), np.negative(tau)], axis=-1)
        weights = weights[..., : self.drawn.shape[-1]]
        observed, drawn = (
            studentize(*combine(Effects(moments[:, 0], moments[:, 1:]), weights))
            for moments in (self.observed, self.drawn)
        )
        return observed, drawn

    def pvalue(self, tau: float) -> float:
        """Return the two-sided p-value."""
        return float(self._share(self._as_extreme(tau).sum()))

    def not_rejected(self, alpha: float) -> list[tuple[float, float]]:
        """Return the intervals of tau in which the p-value exceeds alpha.

        A draw passes the observed statistic at no more than four values of tau. So
        the p-value is a step function, whose steps are all known.
        """
        crossings = self._crossings()
        reach = 1 + abs(crossings).max(axis=1, keepdims=True)
        edges = np.hstack([-2 * reach, crossings, 2 * reach])
        between = (edges[:, 1:] + edges[:, :-1]).T / 2
        states = np.column_stack([self._as_extreme(tau) for tau in between]).astype(int)

        points, where = np.unique(crossings, return_inverse=True)
        steps = np.bincount(where.ravel(), np.diff(states).ravel())
        counts = states[:, 0].sum() + np.cumsum([0, *steps])
        inside = np.pad(self._share(counts) > alpha, 1)
        ends = np.array([-np.inf, *points, np.inf])[np.diff(inside)]
        intervals = [(low, high) for low, high in ends.reshape(-1, 2).tolist()]
        # Ties can save a single value, as when the outcome is constant.
        for tau in {0.0, self._estimate}:
            is_new = not any(low <= tau <= high for low, high in intervals)
            if is_new and self.pvalue(tau) > alpha:
                intervals.append((tau, tau))
        return sorted(intervals)

    @property
    def _estimate(self) -> float:
        y, d = self.observed[0, 0]
        return float(y / d) if abs(d) > 1e-9 else 0.0

    def _as_extreme(self, tau: float | Floats) -> Bools:
        """Mark ties too, and draws without a statistic: both keep the test valid."""
        observed, drawn = (np.minimum(abs(s), _HUGE) for s in self.statistics(tau))
        return ~(drawn < observed * (1 - _TIE) - _TIE)

    def _share(self, count: Floats) -> Floats:
        own = not self.enumerated  # random draws need not include the observed one
        return (count + own) / (len(self.drawn) + own)

    def _crossings(self) -> Floats:
        """Solve t(tau)^2 V_obs(tau) = t_obs(tau)^2 V(tau), a quartic for each draw.

        The real part of a complex root is only one more place to look.
        """
        # In u = (tau - centre) / scale, the coefficients are of like size.
        centre = self._estimate
        both = np.nan_to_num(np.concatenate([self.observed, self.drawn]))
        spread = combine(Effects(both[:, 0], both[:, 1:]), (1, -centre))[1]
        scale = np.sqrt(spread.mean()) or 1.0
        change = np.array([[1, -centre], [0, -scale]]) / scale
        t, v = both[:, 0] @ change.T, change @ both[:, 1:] @ change.T
        square = _quadratic(t[:, :, None] * t[:, None])
        variance = _quadratic(v)
        quartic = _product(square[1:], variance[:1])
        quartic -= (1 - _TIE) ** 2 * _product(square[:1], variance[1:])

        least = 1e-14 * abs(quartic).max(axis=1) + 1e-300
        leading = np.where(abs(quartic[:, 4]) > least, quartic[:, 4], least)
        companion = np.tile(np.eye(4, k=-1), (len(quartic), 1, 1))
        companion[:, 0] = -quartic[:, 3::-1] / leading[:, None]
        return centre + scale * np.sort(np.linalg.eigvals(companion).real)


def _quadratic(matrix: Floats) -> Floats:
    """Return the coefficients of (1, u) M (1, u)', lowest power first."""
    return np.column_stack([matrix[:, 0, 0], 2 * matrix[:, 0, 1], matrix[:, 1, 1]])


def _product(first: Floats, second: Floats) -> Floats:
    """Multiply quadratics."""
    return np.sum(
        [np.pad(first[:, [j]] * second, [(0, 0), (j, 2 - j)]) for j in range(3)], axis=0
    )
