"""Several methods on the same trial: the paper's table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ivrand.analysis import Analysis
from ivrand.frontend.trial import Trial
from ivrand.reporting import plots
from ivrand.reporting.document import level
from ivrand.reporting.fits import comparison_summary
from ivrand.reporting.summary import Reported, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Reported):
    """The estimates of several methods, from :meth:`RandomizedIV.compare`."""

    def __init__(
        self, trial: Trial, analyses: list[Analysis], wald_std_err: float, alpha: float
    ) -> None:
        self._trial, self._analyses, self._alpha = trial, analyses, alpha
        self._wald_std_err = wald_std_err

    @property
    def table(self) -> pd.DataFrame:
        """One row a method: ``estimate``, ``std_err``, ``ci_lower``, ``ci_upper``,
        ``pvalue``, and ``variance_reduction`` relative to Wald.
        """
        estimates = [analysis.estimate for analysis in self._analyses]
        rows = [
            (e.value, e.std_err, *e.interval(self._alpha), e.pvalue) for e in estimates
        ]
        values = np.array(rows)[..., 0]
        with np.errstate(all="ignore"):
            reduction = 1 - (values[:, 1] / self._wald_std_err) ** 2
        return pd.DataFrame(
            np.column_stack([values, reduction]),
            pd.Index([analysis.method for analysis in self._analyses], name="method"),
            [
                "estimate",
                "std_err",
                "ci_lower",
                "ci_upper",
                "pvalue",
                "variance_reduction",
            ],
        )

    def summary(self) -> Summary:
        """Return the table with the design and the notes."""
        parts = (self._trial, self._analyses, self.table, self._alpha)
        return Summary(comparison_summary(*parts))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot of the estimates and intervals, with the null marked."""
        names, estimand = self._trial.names, self._analyses[0].options.estimand
        title = f"Outcome: {names.outcome}; treatment: {names.treatment}"
        return plots.forest(self.table, estimand, title, level(self._alpha), ax)
