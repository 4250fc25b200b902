"""The four steps of every estimate: responses, predictions, ITT effects, estimand.

``fit()`` takes them for one assignment, and resampling for many at once.
"""

from dataclasses import dataclass

import numpy as np

from ivrand import inference
from ivrand.arrays import Bools, Floats
from ivrand.backends.methods import method_for
from ivrand.backends.working_models import Problem, WorkingModels
from ivrand.designs.covariance import Allocation, Effects
from ivrand.designs.design import Design
from ivrand.estimands import ESTIMANDS
from ivrand.exceptions import DataError, counted
from ivrand.inference import Estimate
from ivrand.options import Options


@dataclass(frozen=True)
class Estimation:
    """One method's ITT effects, and the estimate that they give."""

    effects: Effects
    estimate: Estimate


def pose(
    design: Design,
    responses: tuple[Floats, Floats],
    covariates: Floats,
    options: Options,
) -> Problem:
    """Set up the working models that the options ask for."""
    firth = options.penalty == "firth"
    return Problem(design, responses, covariates, options.family, firth)


def estimate_by(method: str, models: WorkingModels, options: Options) -> Estimation:
    """Estimate by one method, from working models that others may share."""
    effects = method_for(method, models.problem.rank).effects(models, options.cov_type)
    df = degrees_of_freedom(models.allocation, options.use_t)
    return Estimation(
        effects, inference.estimate(ESTIMANDS[options.estimand], effects, df)
    )


def degrees_of_freedom(allocation: Allocation, use_t: bool) -> Floats:
    """Return the design's degrees of freedom, or infinity for normal quantiles."""
    if use_t:
        return allocation.degrees_of_freedom
    return np.full(len(allocation.arms[0].rows), np.inf)


def no_uptake(first_stage: Floats) -> Bools:
    """Mark the draws in which both arms have the same unadjusted uptake."""
    return abs(first_stage[:, 0]) <= inference.ROUNDING


def refuse_small_arms(
    problem: Problem, methods: tuple[str, ...], rows: list[float]
) -> None:
    """Check that each arm has more rows than a method has coefficients."""
    for method in methods:
        k = method_for(method, problem.rank).coefficients(problem)
        for arm, size in zip(("control", "assigned"), rows, strict=True):
            if size <= k:
                raise DataError(
                    f"The {arm} arm has {counted(size, 'row')}, and '{method}' fits "
                    f"{k} coefficients in each arm, so it needs at least {k + 1}. Use "
                    "fewer covariates, or method='wald'."
                )
