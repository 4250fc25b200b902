"""The table of methods, and the ITT effects that each gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ivrand.arrays import Floats, inner
from ivrand.backends.two_stage import two_stage_effects
from ivrand.backends.working_models import Fits, Problem, WorkingModels
from ivrand.designs.covariance import Effects


@dataclass(frozen=True)
class ModelAssisted:
    """A method that predicts each response under both arms."""

    title: str
    fits: Callable[[WorkingModels], Fits]
    left_out_fits: Callable[[WorkingModels], Fits]
    coefficients: Callable[[Problem], int]  # k, in each arm
    linear: bool  # in the responses; the others fit GLMs
    adjusts: bool = True  # for covariates, by models of each arm
    own_error: bool = False
    estimands: tuple[str, ...] | None = None  # all

    def effects(self, models: WorkingModels, cov_type: str) -> Effects:
        """Return M(1) - M(0) and its covariance.

        M(z) is the mean over all rows of the predictions under arm z, plus that
        arm's mean residual.
        """
        allocation, mass = models.allocation, models.problem.design.layout.mass
        k = self.coefficients(models.problem)
        means, residuals = [], []
        for arm, fits in zip(allocation.arms, self.fits(models), strict=True):
            residuals.append(_join([fit.residuals for fit in fits]))
            predicted = _join([inner(fit.predictions, mass) for fit in fits])
            means.append((predicted + inner(residuals[-1], arm.mass))[..., 0])
        if cov_type == "loo":
            errors = [
                _join([fit.left_out for fit in fits])
                * np.where(arm.size > k, 1, np.nan)
                for arm, fits in zip(
                    allocation.arms, self.left_out_fits(models), strict=True
                )
            ]
        else:
            errors = [
                e * _inflation(arm.size - allocation.design.levels, k - 1)
                for arm, e in zip(
                    allocation.arms, allocation.levelled(residuals), strict=True
                )
            ]
        effects = Effects(means[1] - means[0], allocation.covariance(errors))
        return effects.beyond_rounding(models.problem.magnitude)


@dataclass(frozen=True)
class TwoStage:
    """Two-stage least squares, which has its own standard error."""

    title: str = "two-stage least squares"
    linear: bool = True
    adjusts: bool = False
    own_error: bool = True
    estimands: tuple[str, ...] | None = ("cate",)

    def coefficients(self, problem: Problem) -> int:
        """Return 1: the covariates' coefficients belong to neither arm."""
        return 1

    def effects(self, models: WorkingModels, cov_type: str) -> Effects:
        """Return the reduced form and first stage, with HC1 or CR1 covariance."""
        return two_stage_effects(models).beyond_rounding(models.problem.magnitude)


Method = ModelAssisted | TwoStage

METHODS: dict[str, Method] = {
    "wald": ModelAssisted(
        "Wald",
        fits=lambda models: models.means,
        left_out_fits=lambda models: models.means,
        coefficients=lambda problem: 1,
        linear=True,
        adjusts=False,
    ),
    "ils": ModelAssisted(
        "interacted least squares",
        fits=lambda models: models.linear,
        left_out_fits=lambda models: models.linear,
        coefficients=lambda problem: problem.rank + 1,
        linear=True,
    ),
    "ob": ModelAssisted(
        "Oaxaca-Blinder",
        fits=lambda models: models.generalized,
        left_out_fits=lambda models: models.generalized,
        coefficients=lambda problem: problem.rank + 1,
        linear=False,
    ),
    "cob": ModelAssisted(
        "calibrated Oaxaca-Blinder",
        fits=lambda models: models.calibrated,
        left_out_fits=lambda models: models.generalized,
        coefficients=lambda problem: 1 + 2 * problem.width,
        linear=False,
    ),
    "2sls": TwoStage(),
}
PAPER_METHODS = ("wald", "ils", "ob", "cob")


def method_for(name: str, rank: int) -> Method:
    """Look up a method. Without covariates, each of the paper's is Wald's."""
    method = METHODS[name]
    return METHODS["wald"] if rank == 0 and name in PAPER_METHODS else method


def _inflation(free: Floats, slopes: int) -> Floats:
    """Return sqrt(f / (f - k + 1)), or NaN where the slopes leave nothing over."""
    return np.sqrt(free / np.where(free > slopes, free - slopes, np.nan))


def _join(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
