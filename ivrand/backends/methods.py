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

    def effects(self, models: WorkingModels, cov_type: str) -> Effects:
        """Return M(1) - M(0) and its covariance.

        M(z) is the mean over all rows of the predictions under arm z, plus that
        arm's mean residual.
        """
        allocation, mass = models.allocation, models.problem.design.layout.mass
        k = self.coefficients(models.problem)
        means, errors = [], []
        for z, arm in enumerate(allocation.arms):
            fits = self.fits(models)[z]
            residuals = _join([fit.residuals for fit in fits])
            predicted = _join([inner(fit.predictions, mass) for fit in fits])
            means.append((predicted + inner(residuals, arm.mass))[..., 0])
            spare = np.where(arm.size > k, arm.size - k, np.nan)
            if cov_type == "loo":
                left_out = [fit.left_out for fit in self.left_out_fits(models)[z]]
                errors.append(_join(left_out) * np.sign(spare))
            else:
                errors.append(residuals * np.sqrt((arm.size - 1) / spare))
        effects = Effects(means[1] - means[0], allocation.covariance(errors))
        return effects.beyond_rounding(models.problem.magnitude)


@dataclass(frozen=True)
class TwoStage:
    """Two-stage least squares, which has its own standard error."""

    title: str = "two-stage least squares"
    linear: bool = True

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


def _join(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
