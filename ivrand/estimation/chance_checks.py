"""Signs that known chances of assignment are wrong, or too extreme for the interval."""

import numpy as np
from scipy import special

from ivrand.arrays import Floats, inner, magnitude
from ivrand.backends import newton
from ivrand.backends.families import LOGIT
from ivrand.exceptions import DataWarning, SmallSampleWarning
from ivrand.trial import Trial

MISFIT = 1e-4  # the p-value


def misfit_chances(trial: Trial, parts: int) -> DataWarning | None:
    """Spot an assignment that its stated chances would hardly have drawn."""
    layout = trial.design.layout
    if layout.chance is None:
        return None
    p, z = layout.by_cluster(layout.chance), layout.by_cluster(trial.assignment)
    copies = layout.cluster_copies
    # The likelihood ratios against the best logit on their log odds, and their reverse.
    odds, mass = special.logit(p), (copies / copies.sum())[None, None]
    x, y = np.stack([np.ones_like(p), odds - odds.mean()])[None], z[None, None]
    best = newton.maximize(x, y, mass, LOGIT).coefficients @ x
    statistic = 2 * (LOGIT.loglike(z, best[0, 0]) - LOGIT.loglike(z, odds)) @ copies
    is_reversed = copies @ ((1 - 2 * z) * odds) > -np.log(MISFIT / parts)
    if (
        special.chdtrc(1 + (np.ptp(p) > 0), max(statistic, 0)) >= MISFIT / parts
        and not is_reversed
    ):
        return None
    name = trial.names.design["probabilities"][0]
    remedy = (
        f"They look like the chances of the control arm: pass 1 - {name}."
        if is_reversed
        else "Give each row's chance of the assigned arm."
    )
    return DataWarning(
        f"The assignment '{trial.names.assignment}' does not fit the probabilities "
        f"'{name}', so the estimate may be biased. {remedy}"
    )


def extreme_chances(
    trial: Trial, effect: float, whitened: Floats, most: float
) -> SmallSampleWarning | None:
    """Spot a skewed estimate, from every row's chance and not only from those drawn.

    Where few rows of some kind are expected in an arm, most draws have too few of them,
    and nothing in that arm shows it. ``whitened`` are the covariates that the fit uses.
    """
    layout = trial.design.layout
    if layout.chance is None:
        return None
    values = layout.centre((trial.outcome - effect * trial.received)[None, None], False)
    values -= inner(values * (layout.count / layout.count.sum()), whitened) @ whitened
    totals = values[0, 0] * layout.weight / (magnitude(values).item() or 1)
    if layout.cluster is not None:
        totals = np.bincount(layout.cluster, totals * layout.count)
    p, copies = layout.by_cluster(layout.chance), layout.cluster_copies
    variance = copies @ (totals**2 / (p * (1 - p)))
    third = copies @ (totals**3 * (1 - 2 * p) / (p * (1 - p)) ** 2)
    if abs(third) <= most * variance**1.5:
        return None
    return SmallSampleWarning(
        f"Some chances are too near 0 or 1 for the outcome '{trial.names.outcome}', so "
        "the estimate is skewed and the interval may be too short. Leave out rows with "
        "extreme chances, or report randomization_test()."
    )
