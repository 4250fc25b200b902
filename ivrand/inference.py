"""From ITT effects to an estimate, its error, test, interval and Fieller set."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ivrand.arrays import Floats
from ivrand.confidence_set import ConfidenceSet
from ivrand.designs.covariance import Effects
from ivrand.estimands import Estimand, Ratio

# What is left of a sum whose terms cancel, relative to the terms, is rounding.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Estimate:
    """An estimand's estimate in each draw; NaN where it has none."""

    value: Floats
    std_err: Floats
    statistic: Floats
    df: Floats  # infinite for normal quantiles
    log_scale: bool = False

    @property
    def pvalue(self) -> Floats:
        """The two-sided p-value against the estimand's null."""
        return 2 * upper_tail(abs(self.statistic), self.df)

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        """Return estimate +/- q * error, on the log scale where that applies."""
        half = quantile(alpha, self.df) * self.std_err
        if not self.log_scale:
            return self.value - half, self.value + half
        with np.errstate(over="ignore"):
            factor = np.exp(half / self.value)
        return self.value / factor, self.value * factor


def estimate(estimand: Estimand, effects: Effects, df: Floats) -> Estimate:
    """Apply the estimand's function, with an error by the delta method."""
    function, t = estimand.function, effects.values
    with np.errstate(all="ignore"):
        denominator, denominator_variance = combine(effects, function.denominator)
        size = abs(t).sum(axis=-1) + np.sqrt(denominator_variance)
        # The scale of a first stage is 1; that of t_H is the outcome's.
        scale = 1 if "D" in estimand.symbols else size
        value = np.where(abs(denominator) > ROUNDING * scale, function.value(t), np.nan)
        std_err = np.sqrt(combine(effects, function.gradient(t))[1])
        failed = ~np.isfinite(value + std_err)
        value, std_err = (np.where(failed, np.nan, a) + 0.0 for a in (value, std_err))

        if estimand.test == "fieller" and isinstance(function, Ratio):
            contrast = np.subtract(
                function.numerator, np.multiply(estimand.null, function.denominator)
            )
            statistic = np.sign(denominator) * studentize(*combine(effects, contrast))
        elif estimand.test == "log":
            statistic = studentize(np.log(value), (std_err / value) ** 2)
        else:
            statistic = studentize(value - estimand.null, std_err**2)
    statistic = np.where(failed, np.nan, statistic)
    return Estimate(value, std_err, statistic, df, estimand.test == "log")


def each_effect(effects: Effects, df: Floats) -> Estimate:
    """Test each ITT effect of a single draw against zero."""
    values, variances = effects.values[0], np.diagonal(effects.covariance[0])
    return Estimate(values, np.sqrt(variances), studentize(values, variances), df)


def combine(effects: Effects, weights: Floats | tuple) -> tuple[Floats, Floats]:
    """Return a linear combination of the effects, and its variance."""
    c = np.asarray(weights, dtype=float)
    terms = effects.values * c
    products = effects.covariance * c[..., :, None] * c[..., None, :]
    value, variance = terms.sum(axis=-1), products.sum(axis=(-1, -2))
    return (
        np.where(abs(value) <= ROUNDING * abs(terms).sum(axis=-1), 0, value),
        np.where(variance <= 1e-15 * abs(products).sum(axis=(-1, -2)), 0, variance),
    )


def studentize(value: Floats, variance: Floats) -> Floats:
    """Return value / sqrt(variance), where no effect and no noise gives 0."""
    with np.errstate(all="ignore"):
        return np.where((value == 0) & (variance == 0), 0, value / np.sqrt(variance))


def upper_tail(statistic: Floats, df: Floats) -> Floats:
    """Return P(T > statistic) for Student's t, or the normal at infinite ``df``."""
    if np.isinf(df).all():
        return special.ndtr(-statistic)
    return special.stdtr(df, -statistic)


def quantile(alpha: float, df: Floats) -> Floats:
    """Return the critical value of a two-sided test."""
    if np.isinf(df).all():
        return np.full(df.shape, -special.ndtri(alpha / 2))
    return -special.stdtrit(df, alpha / 2)


def fieller(ratio: Ratio, effects: Effects, df: Floats, alpha: float) -> ConfidenceSet:
    """Solve (N - tau M)^2 <= q^2 Var(N - tau M) for a single draw.

    With tau = estimate + u, and R = N - estimate * M, which is zero, this is
    (M^2 - q^2 Var M) u^2 + 2 q^2 Cov(R, M) u - q^2 Var R <= 0.
    """
    centre, q2 = float(ratio.value(effects.values)[0]), quantile(alpha, df)[0] ** 2
    m = np.array(ratio.denominator, dtype=float)
    r = ratio.numerator - centre * m
    denominator, variance = combine(effects, m)
    a = float(denominator[0] ** 2 - q2 * variance[0])
    c = float(q2 * combine(effects, r)[1][0])
    b = float(q2 * (r @ effects.covariance[0] @ m)) if c else 0.0

    discriminant = b * b + a * c
    if a <= 0 and discriminant <= 0:
        return ConfidenceSet([(-math.inf, math.inf)], alpha)
    if c == 0:
        return ConfidenceSet([(centre, centre)], alpha)
    # This form of the roots loses no digits when a is near zero.
    pivot = b + math.copysign(math.sqrt(discriminant), b)
    far = -pivot / a if a else math.copysign(math.inf, -b)
    low, high = sorted([centre + c / pivot, centre + far])
    intervals = [(low, high)] if a >= 0 else [(-math.inf, low), (high, math.inf)]
    return ConfidenceSet(intervals, alpha)
