"""Which steps of a dose the effect of one more unit averages over.

The step from a to b has the weight t(min(max(D, a), b)) / t(D) (Angrist and Imbens
1995). Between neighbouring doses, that is (b - a) t(D >= b) / t(D).
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd

from ivrand.arrays import Floats
from ivrand.diagnostics.contrasts import Contrasts
from ivrand.estimation import inference
from ivrand.estimation.estimands import ESTIMANDS
from ivrand.estimation.estimate_checks import refuse_no_uptake
from ivrand.estimation.trial_checks import order_hint
from ivrand.exceptions import DataWarning
from ivrand.phrases import listing
from ivrand.trial import Trial

MOST_STEPS = 50
_CLEAR = 0.01  # the chance that any of the weights looks negative by luck


def dose_weights(trial: Trial, contrasts: Contrasts) -> pd.DataFrame:
    """Return each step's weight and its error, by the step's upper end."""
    d, allocation = trial.received, contrasts.allocation
    uptake, rate = allocation.differences([d[None, None]] * 2), contrasts.means(d[None])
    refuse_no_uptake(trial.names, uptake, rate[0].item(), partial(order_hint, trial))
    ends, rows = _ends(d, trial.design.layout.count), []
    for low, high in itertools.pairwise(ends):
        both = np.stack([np.clip(d, low, high) - low, d])[None] / np.ptp(ends)
        effects = allocation.differences([both, both])
        found = inference.estimate(ESTIMANDS["cate"], effects, np.full(1, np.inf))
        rows.append((found.value[0], found.std_err[0]))
    index = pd.Index(ends[1:], name=trial.names.treatment)
    return pd.DataFrame(rows, index, ["weight", "std_err"])


def negative_steps(weights: pd.DataFrame, contrasts: Contrasts) -> DataWarning | None:
    """Spot steps that the assignment clearly moves the wrong way."""
    df = contrasts.allocation.degrees_of_freedom
    limit = inference.quantile(2 * _CLEAR / len(weights), df)[0]
    steps = weights.index[weights["weight"] < -limit * weights["std_err"] - 1e-12]
    if steps.empty:
        return None
    return DataWarning(
        f"The weight of the step up to {listing(steps)} is clearly negative: the "
        "assignment raises some doses and lowers others. Monotonicity fails, so the "
        "estimate is no average of effects. Report estimand='itt'."
    )


def _ends(d: Floats, count: Floats) -> Floats:
    """Return the doses, or so many quantiles of them as there may be steps."""
    doses, position = np.unique(d, return_inverse=True)
    if len(doses) <= MOST_STEPS:
        return doses
    below = np.cumsum(np.bincount(position, count)[1:])  # the lowest may be most rows'
    wanted = below[-1] * np.arange(1, MOST_STEPS + 1) / MOST_STEPS
    return doses[[0, *1 + np.unique(np.searchsorted(below, wanted))]]
