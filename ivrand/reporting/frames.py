"""Estimates as tidy data frames."""

import pandas as pd

from ivrand.inference import Estimate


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
