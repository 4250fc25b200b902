"""The working models of the paper's four methods, fitted once and shared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivrand.arrays import Floats, is_binary, magnitude
from ivrand.backends.basis import Basis, basis_in, whiten
from ivrand.backends.families import FAMILIES, LOGIT
from ivrand.backends.regressions import Fit, GeneralizedFit, LinearFit
from ivrand.backends.solvers import BATCHED, Solver
from ivrand.designs.covariance import Allocation
from ivrand.designs.design import Design

# The calibration guard. A direction of the predictions that hardly varies in an
# arm gets a wild slope there, which is then applied to the other arm's rows.
CALIBRATION_GUARD = 0.01

# For each arm, fits that together cover the responses in order.
Fits = list[list[Fit]]


@dataclass(frozen=True)
class Problem:
    """Everything that stays the same from one assignment to the next."""

    design: Design
    responses: tuple[Floats, Floats]  # under each arm, as (1, responses, rows)
    covariates: Floats  # (1, rank, rows), whitened
    family: str = "gaussian"
    firth: bool = False

    @property
    def rank(self) -> int:
        """The number of linearly independent covariates."""
        return self.covariates.shape[1]

    @property
    def width(self) -> int:
        """The number of responses."""
        return self.responses[0].shape[1]

    @cached_property
    def magnitude(self) -> Floats:
        """The size of each response's values."""
        return np.maximum(*map(magnitude, self.responses))


@dataclass(frozen=True)
class WorkingModels:
    """Each kind of model of a problem, fitted when first asked for."""

    problem: Problem
    allocation: Allocation
    solver: Solver

    @cached_property
    def observed(self) -> list[Floats]:
        """The responses of each arm's own rows."""
        pairs = zip(self.allocation.arms, self.problem.responses, strict=True)
        return [arm.take(responses) for arm, responses in pairs]

    @cached_property
    def bases(self) -> list[Basis]:
        """The covariates that each arm can use."""
        return [basis_in(arm, self.problem.covariates) for arm in self.allocation.arms]

    @cached_property
    def means(self) -> Fits:
        """Each arm's mean."""
        none = self.problem.covariates[:, :0]
        bases = [basis_in(arm, none) for arm in self.allocation.arms]
        return self._least_squares(bases, BATCHED)

    @cached_property
    def linear(self) -> Fits:
        """Least squares on the covariates."""
        return self._least_squares(self.bases, self.solver)

    @cached_property
    def generalized(self) -> Fits:
        """A logit for each 0/1 response, and the chosen family for any other."""
        problem = self.problem
        fits: Fits = [[], []]
        for j in range(problem.width):
            binary = all(is_binary(arm[0, j]) for arm in problem.responses)
            family = LOGIT if binary else FAMILIES[problem.family]
            for z, basis in enumerate(self.bases):
                data = (basis, self.observed[z][:, j : j + 1], self.solver)
                if family is None:
                    fits[z].append(LinearFit.of(*data))
                else:
                    fits[z].append(GeneralizedFit.of(*data, family, problem.firth))
        return fits

    @cached_property
    def calibrated(self) -> Fits:
        """Least squares on all the generalized models' predictions."""
        design = self.problem.design
        predictions = [fit.predictions for arm in self.generalized for fit in arm]
        features = whiten(
            np.concatenate(predictions, axis=1), design.layout, design.centres_blocks
        ).values
        arms = self.allocation.arms
        bases = [basis_in(arm, features, CALIBRATION_GUARD) for arm in arms]
        return self._least_squares(bases, self.solver)

    def _least_squares(self, bases: list[Basis], solver: Solver) -> Fits:
        pairs = zip(bases, self.observed, strict=True)
        return [[LinearFit.of(basis, y, solver)] for basis, y in pairs]
