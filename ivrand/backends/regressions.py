"""Working models of the responses in one arm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivrand.arrays import Bools, Floats, magnitude
from ivrand.backends import newton
from ivrand.backends.basis import Basis
from ivrand.backends.families import LOGIT, Family
from ivrand.backends.leave_out import left_out_predictor
from ivrand.backends.solvers import BATCHED, Solver

# Residuals, relative to the arm's largest response.
_PERFECT_FIT = 1e-4
_WILD_MISS = 3


@dataclass(frozen=True)
class LinearFit:
    """Least squares of some responses on an arm's basis."""

    basis: Basis
    y: Floats  # (draws, responses, arm's rows)
    coefficients: Floats

    @classmethod
    def of(cls, basis: Basis, y: Floats, solver: Solver) -> "LinearFit":
        """Fit, so that a constant response is predicted exactly."""
        anchor = y[..., :1]
        coefficients = solver.least_squares(basis.x, y - anchor, basis.arm.mass)
        coefficients[..., :1] += anchor
        return cls(basis, y, coefficients)

    @cached_property
    def predictions(self) -> Floats:
        """The predictions for all rows of both arms."""
        return self.basis.predict(self.coefficients)

    @cached_property
    def residuals(self) -> Floats:
        """The residuals of the arm's rows."""
        return self.y - self.coefficients @ self.basis.x

    @cached_property
    def left_out(self) -> Floats:
        """The residuals with each row's cluster left out of the fit."""
        fit = (self.basis, self.coefficients, self.residuals, None)
        return self.y - left_out_predictor(*fit)

    @property
    def separated(self) -> Bools:
        """Least squares always has a solution."""
        return np.zeros(self.y.shape[:2], bool)


@dataclass(frozen=True)
class GeneralizedFit:
    """A logit or Poisson model of one response on an arm's basis."""

    basis: Basis
    y: Floats  # (draws, 1, arm's rows)
    family: Family
    varies: Bools  # (draws, 1, 1); a constant is predicted without a model
    coefficients: Floats
    separated: Bools  # (draws, 1)

    @classmethod
    def of(
        cls, basis: Basis, y: Floats, solver: Solver, family: Family, firth: bool
    ) -> "GeneralizedFit":
        """Fit the draws in which the response varies."""
        varies = (y != y[..., :1]).any(axis=-1, keepdims=True)
        coefficients = np.zeros((len(y), 1, basis.x.shape[1]))
        separated = np.zeros((len(y), 1), bool)
        if varies.any():
            draws = slice(None) if varies.all() else varies[:, 0, 0]
            data = (basis.x[draws], y[draws], basis.arm.mass[draws])
            if firth and family is LOGIT:
                solution = newton.firth(*data, basis.arm.size[draws])
            else:
                solution = solver.glm(*data, family)
            coefficients[draws] = solution.coefficients
            separated[draws, 0] = solution.separated
        return cls(basis, y, family, varies, coefficients, separated)

    @cached_property
    def predictions(self) -> Floats:
        """The predictions for all rows of both arms."""
        return self._mean(self.basis.predict(self.coefficients))

    @cached_property
    def residuals(self) -> Floats:
        """The residuals of the arm's rows."""
        return self.y - self.basis.arm.take(self.predictions)

    @cached_property
    def left_out(self) -> Floats:
        """The residuals with each row's cluster left out of the fit."""
        if not self.varies.any():
            return self.residuals
        derivatives = self.family.derivatives(self.y, self.coefficients @ self.basis.x)
        predictor = left_out_predictor(self.basis, self.coefficients, *derivatives)
        residuals = self.y - self._mean(predictor)
        # One step cannot undo complete separation: it would leave no residual. And
        # a Poisson model can miss a far-out row by orders of magnitude.
        perfect = magnitude(self.residuals) < _PERFECT_FIT * magnitude(self.y)
        wild = magnitude(residuals) > _WILD_MISS * magnitude(self.y)
        if (unusable := (perfect | wild)[..., None] & self.varies).any():
            linear = LinearFit.of(self.basis, self.y, BATCHED)
            residuals = np.where(unusable, linear.left_out, residuals)
        return residuals

    def _mean(self, predictor: Floats) -> Floats:
        mean = self.family.mean(predictor)
        return (
            mean if self.varies.all() else np.where(self.varies, mean, self.y[..., :1])
        )


Fit = LinearFit | GeneralizedFit
