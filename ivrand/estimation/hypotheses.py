"""Tests of any value of the effect, as statsmodels' ``ContrastResults``."""

from dataclasses import replace

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from ivrand.arrays import Floats
from ivrand.estimation import inference
from ivrand.estimation.analysis import Analysis
from ivrand.estimation.estimands import ESTIMANDS
from ivrand.exceptions import IVRandError


def t_contrast(analysis: Analysis, r: Floats, q: Floats) -> ContrastResults:
    """Test each r * effect = q."""
    estimate, df = analysis.estimate, float(analysis.estimate.df[0])
    statistic = np.sign(r) * [_statistic(analysis, null) for null in q / r]
    effect, sd = r * estimate.value, abs(r) * estimate.std_err
    if len(r) == 1:  # the shapes that statsmodels gives
        statistic, sd = statistic[:, None], sd[:, None]
    if np.isfinite(df):
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df)
    return ContrastResults(
        effect=effect, statistic=statistic, sd=sd, df_denom=df, distribution="norm"
    )


def wald_contrast(analysis: Analysis, r: Floats, q: Floats) -> ContrastResults:
    """Test r * effect = q, by the square of the same statistic."""
    if not np.allclose(q / r, q[0] / r[0]):
        raise IVRandError(
            "The effect cannot have several values at once. Give one hypothesis, or "
            "use t_test() to test each."
        )
    square, df = _statistic(analysis, q[0] / r[0]) ** 2, float(analysis.estimate.df[0])
    if np.isfinite(df):
        return ContrastResults(F=square, df_denom=df, df_num=1)
    return ContrastResults(
        chi2=square, df_denom=1, statistic=square, distribution="chi2", distargs=(1,)
    )


def _statistic(analysis: Analysis, null: float) -> float:
    options, estimate = analysis.options, analysis.estimate
    estimand = ESTIMANDS[options.estimand]
    if null == estimand.null:
        return float(estimate.statistic[0])
    if estimand.test == "log" and null <= 0:
        raise IVRandError(
            f"An odds ratio is above 0, so it cannot be {null:g}. No effect is 1."
        )
    shifted = replace(estimand, null=null)
    tested = inference.estimate(
        shifted, analysis.effects, estimate.df, options.interval
    )
    return float(tested.statistic[0])
