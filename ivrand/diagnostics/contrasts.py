"""What the checks share: unadjusted contrasts of the arms, and columns to describe."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivrand.arrays import Floats, is_binary, magnitude
from ivrand.designs.covariance import Allocation
from ivrand.designs.design import Design
from ivrand.estimation.inference import Estimate, each_effect
from ivrand.estimation.steps import degrees_of_freedom
from ivrand.exceptions import DataError
from ivrand.phrases import plain
from ivrand.trial import Roster, Trial, refuse_dose, refuse_reweighed


@dataclass(frozen=True)
class Contrasts:
    """An observed assignment. Values of all rows are given as (variables, rows)."""

    allocation: Allocation

    @classmethod
    def of(cls, design: Design, assignment: Floats) -> "Contrasts":
        """Contrast the arms of an assignment."""
        return cls(Allocation.observed(design, assignment))

    def means(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the means in the control and in the assigned arm."""
        control, assigned = self.allocation.means([values[None]] * 2)
        return control[0], assigned[0]

    def difference(self, control: Floats, assigned: Floats) -> Estimate:
        """Subtract the control arm's mean of some values from the other arm's."""
        effects = self.allocation.differences([control[None], assigned[None]])
        df = degrees_of_freedom(self.allocation, None)
        return each_effect(effects, df)


def described_columns(trial: Trial, check: str) -> tuple[pd.Index, Floats]:
    """Return the covariates, with every level of a category, the reference too."""
    covariates = trial.covariates
    names, columns = list[str](), list[Floats]()
    for term in dict.fromkeys(covariates.terms):
        if levels := covariates.categories.get(term):
            names += [f"{term}: {plain(label)}" for label in levels.labels]
            columns += [1.0 * (levels.codes == j) for j in range(len(levels.labels))]
        else:
            own = [j for j, owner in enumerate(covariates.terms) if owner == term]
            names += [covariates.names[j] for j in own]
            columns += [covariates.matrix[j] for j in own]
    if not names:
        raise DataError(
            f"{check} describes covariates, and the formula has none that varies. Add "
            "them after the assignment, as in 'y ~ d | z + age'."
        )
    return pd.Index(names, name="covariate"), np.stack(columns)


def joint_cells(trial: Trial, check: str) -> Floats:
    """Return the indicators of (Y, D) = (0, 0), (0, 1), (1, 0) and (1, 1)."""
    refuse_dose(trial.names, check, "it needs a treatment that is taken or not")
    if is_binary(trial.observed):
        refuse_reweighed(trial, check)
    if not is_binary(trial.outcome):
        raise DataError(
            f"{check} needs a binary outcome, and '{trial.names.outcome}' is not. "
            "Define an event in the formula, as in I(y > 3)."
        )
    return 1.0 * (2 * trial.outcome + trial.received == np.arange(4)[:, None])


def without_noise(values: Floats, columns: Floats) -> Floats:
    """Set to 0 what is only the rounding of a sum over each of these columns."""
    return np.where(abs(values) <= 1e-13 * magnitude(columns), 0.0, values)


def roster_of(trial: Trial) -> tuple[Roster, Contrasts]:
    """Return all rows with a place in the design, and the contrast of their arms."""
    none = np.zeros(len(trial.assignment), bool)
    roster = trial.roster or Roster(
        trial.design.layout, trial.assignment, none, none, trial.outcome, trial.received
    )
    layout, z = roster.layout, roster.assignment
    if layout.cluster is not None and (layout.by_cluster(z)[layout.cluster] != z).any():
        raise DataError(
            "Among the rows with missing values, the assignment varies within a "
            "cluster. All rows of a cluster must be in the same arm: correct them."
        )
    return roster, Contrasts.of(Design.observed(layout, z), z)
