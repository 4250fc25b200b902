"""The effect, if the assignment itself adds gamma to every outcome.

It is (t_Y - gamma) / t_D (Conley, Hansen and Rossi 2012).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arguments import finite
from ivrand.arrays import Floats
from ivrand.designs.covariance import Effects
from ivrand.estimation import inference
from ivrand.estimation.analysis import Analysis
from ivrand.estimation.estimands import ESTIMANDS
from ivrand.exceptions import IVRandError


def breakdown_value(analysis: Analysis, alpha: float) -> float:
    """Return the gamma nearest 0 at which the Fieller set takes in 0."""
    low, high = analysis.itt.interval(alpha)
    return float(np.clip(0, low[0], high[0]))


def sensitivity_table(
    analysis: Analysis, direct_effects: Any, alpha: float
) -> pd.DataFrame:
    """Return the estimate and the hull of its Fieller set, for each gamma."""
    name, effects = analysis.options.estimand, analysis.effects
    if name != "cate":
        why = (
            "does not assume exclusion"
            if name == "itt"
            else "is no difference in means"
        )
        raise IVRandError(
            f"sensitivity() has no meaning for {name!r}, which {why}. Fit "
            "estimand='cate'."
        )
    gamma = (
        _default_range(analysis, alpha)
        if direct_effects is None
        else _given(direct_effects)
    )
    shifted = Effects(
        effects.values - np.outer(gamma, (1, 0)),
        np.repeat(effects.covariance, len(gamma), 0),
    )
    df = np.repeat(analysis.estimate.df, len(gamma))
    found = inference.estimate(ESTIMANDS[name], shifted, df, "fieller")
    low, high = found.interval(alpha)
    columns = {"estimate": found.value, "ci_lower": low, "ci_upper": high}
    return pd.DataFrame(columns, pd.Index(gamma, name="direct_effect"))


def _given(direct_effects: Any) -> Floats:
    is_many = isinstance(direct_effects, Iterable) and not isinstance(
        direct_effects, str
    )
    values = list(direct_effects) if is_many else [direct_effects]
    if not values:
        raise IVRandError(
            "direct_effects is empty. Give some numbers, or leave it out."
        )
    return np.array([finite("Each of direct_effects", value) for value in values])


def _default_range(analysis: Analysis, alpha: float) -> Floats:
    """Take round steps from a little short of 0 to past the whole ITT effect."""
    itt, breakdown = analysis.itt, breakdown_value(analysis, alpha)
    span = max(abs(itt.value[0]), 2 * itt.std_err[0]) or 1.0
    power = int(np.floor(np.log10(span / 8)))
    step = min(s for s in (1, 2, 5, 10) if s * 10.0**power >= span / 8)
    reach = int(np.ceil(span / (step * 10.0**power)))
    steps = np.arange(-reach // 2, reach + 2) * step * (-1 if itt.value[0] < 0 else 1)
    return np.unique([*(float(f"{n}e{power}") for n in steps), breakdown])
