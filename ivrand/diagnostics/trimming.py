"""Bounds for compliers whose outcome is observed with and without treatment.

See Lee (2009) and Chen and Flores (2015). S marks an observed outcome. A marks those
in the state of treatment that observes more, and B those in the other. Trimming A's
surplus from the top gives the lower bound, the largest over c of
t(min(Y - c, 0) A + (Y - c) B) / t(-B). The upper is minus the lower bound for -Y.
"""

import textwrap
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ivrand.arrays import Floats, Ints
from ivrand.designs.covariance import Allocation
from ivrand.diagnostics.contrasts import roster_of
from ivrand.estimation import inference
from ivrand.estimation.estimate_checks import WEAK_F
from ivrand.estimation.steps import degrees_of_freedom
from ivrand.exceptions import DataError
from ivrand.trial import Trial, refuse_dose

WEAK_BOUNDS = (
    f"Few compliers are observed either way (F below {WEAK_F}), so the bounds and "
    "their interval are unreliable. Do not lean on them."
)


@dataclass(frozen=True, repr=False)
class AttritionBounds:
    """Bounds on the effect for compliers whose outcome is observed either way."""

    #: The least effect that the data allow.
    lower: float
    #: The greatest.
    upper: float
    #: The lower end of Imbens and Manski's interval for the effect.
    ci_lower: float
    #: Its upper end.
    ci_upper: float
    alpha: float
    _direction: int  # in which treatment moves the chance of being observed
    _weak: bool

    def __str__(self) -> str:
        moves = "hides" if self._direction < 0 else "reveals"
        return (
            "For compliers whose outcome would be observed with or without treatment, "
            f"the average effect lies in [{self.lower:.4g}, {self.upper:.4g}]; "
            f"{100 * (1 - self.alpha):g}% interval [{self.ci_lower:.4g}, "
            f"{self.ci_upper:.4g}]. This assumes that treatment only ever {moves} an "
            "outcome, and that the assignment itself does neither."
            + f" {WEAK_BOUNDS}"
            * self._weak
        )

    def __repr__(self) -> str:
        return textwrap.fill(str(self), 78)


def attrition_bounds(trial: Trial, alpha: float) -> AttritionBounds:
    """Return the bounds, and the interval of Imbens and Manski (2004)."""
    refuse_dose(
        trial.names, "attrition_bounds()", "it trims either the treated or the rest"
    )
    roster, contrasts = roster_of(trial)
    if roster.outcome is None or roster.received is None:
        raise DataError(
            "This model was stored by release 0.1.0, which did not keep the rows that "
            "it dropped. Build the model again from the data, with ivrand.iv()."
        )
    allocation, d = contrasts.allocation, roster.received
    seen = ~np.isnan(roster.outcome + d)
    y = np.where(seen, roster.outcome - roster.outcome[seen][0], 0)
    k = np.zeros(len(y))  # each row's weight in an ITT effect
    for sign, arm in zip((-1, 1), allocation.arms, strict=True):
        k[arm.rows[0]] = sign * arm.mass[0, 0]
    known = [~np.isnan(d) & (roster.assignment == z) for z in (0, 1)]
    uptake = np.diff([np.average(d[r], weights=abs(k[r])) for r in known])[0]
    more = np.sign(uptake) * (k @ seen)
    direction = int(np.sign(more)) * bool(abs(more) > inference.ROUNDING)
    sign = direction or 1
    a, b = (np.where(seen & (d == state), 1.0, 0.0) for state in (sign > 0, sign < 0))
    if -sign * np.sign(uptake) * (k @ b) <= inference.ROUNDING:
        raise DataError(
            "The data show no compliers whose outcome is observed with and without "
            "treatment, so there is nothing to bound. See attrition()."
        )
    trimming = _Trimming(allocation, k, a, b)
    order = np.flatnonzero(seen)[np.argsort(y[seen])]
    untrimmed = trimming.untrimmed(y)
    least, most = trimming.lower(y, order), trimming.lower(-y, order[::-1])
    slack = 1e-10 * abs(y).max()
    ends = [
        least if least[0] < untrimmed[0] - slack else untrimmed,
        (-most[0], most[1]) if -most[0] > untrimmed[0] + slack else untrimmed,
    ]
    (lower, below), (upper, above) = ((sign * v + 0.0, e) for v, e in ends[::sign])
    df = degrees_of_freedom(allocation, None)
    q = _critical_value(upper - lower, max(below, above), alpha, df)
    weak = contrasts.difference(b[None], b[None]).statistic[0] ** 2 < WEAK_F
    interval = float(lower - q * below), float(upper + q * above)
    return AttritionBounds(
        float(lower), float(upper), *interval, alpha, direction, bool(weak)
    )


@dataclass(frozen=True)
class _Trimming:
    """Each method returns a difference of A's mean and B's, and its error."""

    allocation: Allocation
    k: Floats
    a: Floats
    b: Floats

    def untrimmed(self, y: Floats) -> tuple[float, float]:
        k, a, b = self.k, self.a, self.b
        means = [k @ (y * rows) / (k @ rows) for rows in (a, b)]
        linear = (y - means[0]) * a / (k @ a) - (y - means[1]) * b / (k @ b)
        return float(means[0] - means[1]), self._error(linear)

    def lower(self, y: Floats, order: Ints) -> tuple[float, float]:
        k, a, b = self.k, self.a, self.b
        c, weight, share = y[order], (k * a)[order], -(k @ b)
        values = (
            np.cumsum(weight * c) - c * np.cumsum(weight) + k @ (y * b)
        ) / share + c
        best = values.argmax()
        response = np.minimum(y - c[best], 0) * a + (y - c[best] + values[best]) * b
        return values[best], self._error(response / share)

    def _error(self, response: Floats) -> float:
        found = self.allocation.differences([response[None, None]] * 2)
        return float(np.sqrt(found.covariance.item()))


def _critical_value(width: float, error: float, alpha: float, df: Floats) -> float:
    """Solve P(T > q) + P(T > q + width / error) = alpha."""
    gap = width / error if error > 0 else np.inf

    def excess(q: float) -> float:
        return inference.upper_tail(np.array([q, q + gap]), df).sum() - alpha

    return float(optimize.brentq(excess, -1e3, inference.quantile(alpha, df)[0] + 1))
