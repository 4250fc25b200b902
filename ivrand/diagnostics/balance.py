"""Whether the arms are alike: in their covariates, and in who dropped out."""

import numpy as np
import pandas as pd

from ivrand.arrays import Floats
from ivrand.designs.design import Design
from ivrand.designs.exact import Imbalance
from ivrand.diagnostics.contrasts import (
    Contrasts,
    described_columns,
    roster_of,
    without_noise,
)
from ivrand.trial import Trial


def balance(trial: Trial, contrasts: Contrasts, whitened: Floats) -> pd.DataFrame:
    """Compare the arms' means of each covariate, and test them all at once."""
    index, x = described_columns(trial, "balance()")
    control, assigned = (without_noise(mean, x) for mean in contrasts.means(x))
    squares = (x - np.where(trial.assignment, assigned[:, None], control[:, None])) ** 2
    pooled = np.sqrt(np.mean(contrasts.means(squares), axis=0))
    gap, exact = (
        contrasts.difference(x, x),
        _imbalance(trial.design, trial.assignment, x),
    )
    columns = {
        "mean_assigned": assigned,
        "mean_control": control,
        "difference": gap.value,
        "std_err": exact.std_err,
        "std_difference": gap.value / np.where(pooled > 0, pooled, np.inf),
        "pvalue": exact.pvalues,
        "joint_pvalue": _imbalance(
            trial.design, trial.assignment, whitened[0]
        ).joint_pvalue(),
    }
    return pd.DataFrame(columns, index)


def _imbalance(design: Design, assignment: Floats, values: Floats) -> Imbalance:
    centred = design.layout.centre(values[None], within_blocks=False)
    return Imbalance.of(design, assignment, centred)


def attrition(trial: Trial) -> pd.DataFrame:
    """Compare the arms' shares of rows without an outcome, and with any gap."""
    roster, contrasts = roster_of(trial)
    layout, z = roster.layout, roster.assignment
    gaps = np.stack([roster.no_outcome, roster.incomplete]).astype(float)
    control, assigned = contrasts.means(gaps)
    gap = contrasts.difference(gaps, gaps)
    exact = _imbalance(contrasts.allocation.design, z, gaps)
    columns = {
        "missing_assigned": (gaps @ (layout.count * z)).astype(int),
        "missing_control": (gaps @ (layout.count * (1 - z))).astype(int),
        "share_assigned": assigned,
        "share_control": control,
        "difference": gap.value,
        "std_err": exact.std_err,
        "pvalue": exact.pvalues,
    }
    return pd.DataFrame(columns, pd.Index(["outcome", "any variable"], name="missing"))
