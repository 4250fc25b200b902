"""Estimates as tidy data frames."""

import numpy as np
import pandas as pd

from ivrand.estimation.analysis import Analysis
from ivrand.estimation.inference import Estimate


def estimate_frame(estimate: Estimate, index: pd.Index, alpha: float) -> pd.DataFrame:
    """Return one row for each entry of an estimate."""
    low, high = estimate.interval(alpha)
    columns = {
        "estimate": estimate.value,
        "std_err": estimate.std_err,
        "statistic": estimate.statistic,
        "pvalue": estimate.pvalue,
        "ci_lower": low,
        "ci_upper": high,
    }
    return pd.DataFrame(columns, index=index, copy=True)


def comparison_frame(
    analyses: list[Analysis], wald_std_err: float, alpha: float
) -> pd.DataFrame:
    """Return one row for each method."""
    estimates = [analysis.estimate for analysis in analyses]
    rows = [(e.value, e.std_err, *e.interval(alpha), e.pvalue) for e in estimates]
    values = np.array(rows)[..., 0]
    with np.errstate(all="ignore"):
        reduction = 1 - (values[:, 1] / wald_std_err) ** 2
    return pd.DataFrame(
        np.column_stack([values, reduction]),
        pd.Index([analysis.method for analysis in analyses], name="method"),
        [
            "estimate",
            "std_err",
            "ci_lower",
            "ci_upper",
            "pvalue",
            "variance_reduction",
        ],
    )
