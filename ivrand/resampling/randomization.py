"""Randomization tests of a constant effect, and the set that inverts them.

Under the null that treatment adds tau to every outcome, Y - tau D does not depend
on the assignment. So its studentized ITT effect is known under every assignment.
"""

from dataclasses import dataclass, replace

import numpy as np

from ivrand.arguments import finite, whole
from ivrand.arrays import Floats
from ivrand.backends.engines import NUMPY
from ivrand.backends.methods import method_for
from ivrand.backends.working_models import Problem, WorkingModels
from ivrand.designs.covariance import Allocation
from ivrand.designs.redraw import AllAssignments, RandomDraws, count_assignments
from ivrand.estimation.options import Options
from ivrand.estimation.steps import pose
from ivrand.exceptions import IVRandError
from ivrand.resampling.chunks import run_draws
from ivrand.resampling.null_distribution import NullDistribution
from ivrand.seeds import Seed, entropy_for
from ivrand.trial import Trial


def null_distribution_of(
    trial: Trial,
    covariates: Floats,
    options: Options,
    null: float | None,
    draws: int,
    seed: Seed,
    n_jobs: int | None,
) -> NullDistribution:
    """Refit one method under assignments drawn as the design drew its own."""
    design, (name,) = trial.design, options.methods
    y, d = trial.outcome, trial.received
    problem = pose(design, (y, y), (d, d), trial.covariates, covariates, options)
    linear = method_for(name, problem).linear
    if null is not None:
        null = finite("null", null)
        shifts = name == "auto" and not problem.learner
        need_any_null(f"null={null:g}", options, linear or shifts or null == 0)
    draws, entropy = whole("draws", draws), entropy_for("test", seed)
    possible = count_assignments(design, draws)
    scheme = AllAssignments(design) if possible else RandomDraws(design, entropy)
    # A linear method's effect on Y - tau D follows from those on Y and D. The others
    # see that response alone, because D is not fixed under the null.
    responses = np.stack([y, d] if linear else [y - (null or 0) * d])[None]
    problem = replace(
        problem,
        responses=(responses, responses),
        outcomes=None,
        strictly_linear=True,
        wants_glm=problem.wants_glm and not null,
        gradient=None,
    )
    cov_type = method_for(name, problem).cov_type or options.cov_type
    task = _Moments(problem, name, cov_type or _fixed_error(problem, name), scheme)
    return NullDistribution(
        task.under(Allocation.observed(design, trial.assignment)),
        run_draws(task, problem, possible or draws, n_jobs),
        enumerated=bool(possible),
    )


@dataclass(frozen=True, eq=False)
class _Moments:
    """Give (draws, 1 + responses, responses): ITT effects, then their covariance."""

    problem: Problem
    method: str
    cov_type: str
    scheme: AllAssignments | RandomDraws

    def __call__(self, start: int, stop: int) -> Floats:
        return self.under(Allocation.of(self.problem.design, self.scheme(start, stop)))

    def under(self, allocation: Allocation) -> Floats:
        method = method_for(self.method, self.problem)
        models = WorkingModels(self.problem, allocation, NUMPY)
        with np.errstate(all="ignore"):
            effects = method.fit(models, self.cov_type).effects
        return np.concatenate([effects.values[:, None], effects.covariance], axis=1)


def _fixed_error(problem: Problem, name: str) -> str:
    """Choose the error from the design alone, as the test is exact only then."""
    design, method = problem.design, method_for(name, problem)
    spare = (
        design.cells.sum(axis=1).min() - design.levels - method.coefficients(problem)
    )
    return "loo" if method.adjusts and (design.clustered or spare < 0) else "neyman"


def need_any_null(what: str, options: Options, linear: bool) -> None:
    """Refuse what needs the test of an effect other than 0, where there is none."""
    if options.estimand != "cate":
        raise IVRandError(
            f"{what} needs estimand='cate', not {options.estimand!r}. The test of no "
            "effect, null=None, serves every estimand."
        )
    if not linear:
        raise IVRandError(
            f"{what} needs method='wald' or 'ils'. The fit of {options.methods[0]!r} "
            "is not linear in the outcome, so its test of no effect cannot be shifted."
        )
