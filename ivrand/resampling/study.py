"""What a simulation returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ivrand.arrays import Floats
from ivrand.designs.redraw import RandomDraws
from ivrand.exceptions import IVRandError
from ivrand.frontend.potential_outcomes import Science
from ivrand.inference import ROUNDING
from ivrand.options import Options, whole
from ivrand.reporting import plots
from ivrand.reporting.studies import study_summary
from ivrand.reporting.summary import Reported, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Study(Reported):
    """The estimates of many draws, from :func:`ivrand.simulate`."""

    _values: dict[str, Floats]  # (draws, 5): estimate, error, low, high, p-value
    #: The estimand's value in the population.
    truth: float
    _formula: str
    _options: Options
    _alpha: float
    _science: Science
    _assignments: RandomDraws
    _notes: list[str]

    @property
    def estimates(self) -> pd.DataFrame:
        """The estimates, as draws by methods. A draw without one has NaN."""
        return self._column(0)[list(self._options.methods)]

    @property
    def std_errors(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._column(1)[list(self._options.methods)]

    @property
    def table(self) -> pd.DataFrame:
        """Each method's performance. The two ratios are relative to Wald.

        ``failed`` counts the draws without an estimate, and the other columns
        describe the rest. ``power`` is the share that reject the estimand's null.
        """
        estimate, _, low, high, pvalue = map(self._column, range(5))
        error, found = estimate - self.truth, estimate.count()
        rmse, length = np.sqrt((error**2).mean()), (high - low).mean()
        slack = ROUNDING * abs(self.truth)  # for a method that has no error at all
        covers = np.maximum(low - self.truth, self.truth - high) <= slack
        columns = {
            "bias": error.mean(),
            "sd": estimate.std(),
            "rmse": rmse,
            "rmse_ratio": rmse / rmse["wald"],
            "coverage": covers.sum() / found,
            "length": length,
            "length_ratio": length / length["wald"],
            "power": (pvalue < self._alpha).sum() / found,
            "failed": len(estimate) - found,
        }
        return pd.DataFrame(columns).loc[list(self._options.methods)]

    def data(self, i: int) -> pd.DataFrame:
        """Return the trial of draw ``i``, counting from 0."""
        i, draws = whole("i", i, least=0), len(self._values["wald"])
        if i >= draws:
            raise IVRandError(f"The draws are numbered 0 to {draws - 1}; got {i}.")
        return self._science.observe(self._assignments(i, i + 1)[0])

    def summary(self) -> Summary:
        """Return the table with the setting."""
        return Summary(
            study_summary(
                self.table,
                self._formula,
                self._options,
                self._assignments.design,
                self._science.design_names,
                self.truth,
                len(self._values["wald"]),
                self._alpha,
                self._notes,
            )
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a violin of each method's estimates, with the true value marked."""
        return plots.violins(self.estimates, self.truth, self._options.estimand, ax)

    def _column(self, j: int) -> pd.DataFrame:
        frame = pd.DataFrame({name: v[:, j] for name, v in self._values.items()})
        return frame.rename_axis(index="draw", columns="method")
