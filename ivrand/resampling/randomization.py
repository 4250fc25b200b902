"""Randomization tests of a constant effect, and the set that inverts them.

Under the null that treatment adds tau to every outcome, Y - tau D does not depend
on the assignment. So its studentized ITT effect is known under every assignment.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ivrand.arguments import finite, whole
from ivrand.arrays import Floats
from ivrand.backends.engines import NUMPY
from ivrand.backends.methods import method_for
from ivrand.backends.working_models import Problem, WorkingModels
from ivrand.designs.covariance import Allocation
from ivrand.designs.design import Design
from ivrand.designs.redraw import (
    AllAssignments,
    IndependentDraws,
    RandomDraws,
    count_assignments,
)
from ivrand.estimation.options import Options
from ivrand.estimation.steps import pose_trial
from ivrand.exceptions import DataWarning, IVRandError, warn
from ivrand.resampling.chunks import run_draws
from ivrand.resampling.given import GivenDraws
from ivrand.resampling.null_distribution import NullDistribution
from ivrand.seeds import Seed, entropy_for
from ivrand.trial import Trial

Scheme = Callable[[int, int], Floats]


def null_distribution_of(
    trial: Trial,
    covariates: Floats,
    options: Options,
    null: float | None,
    draws: int,
    seed: Seed,
    n_jobs: int | None,
    assignments: Any,
) -> NullDistribution:
    """Refit one method under assignments drawn as the design drew its own."""
    design, (name,) = trial.design, options.methods
    y, d = trial.outcome, trial.received
    problem = pose_trial(trial, covariates, options)
    linear = method_for(name, problem).linear
    if null is not None:
        null = finite("null", null)
        shifts = name == "auto" and not problem.learner
        need_any_null(f"null={null:g}", options, linear or shifts or null == 0)
    if trial.seen is not None:
        warn(
            DataWarning(
                "The test holds the weights for lost outcomes fixed, though they "
                "depend on the assignment. So it is valid in large trials, not exact."
            )
        )
    scheme, draws, enumerated = _scheme(trial, whole("draws", draws), seed, assignments)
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
        task.under(problem, (trial.assignment * design.layout.count)[None]),
        run_draws(task, problem, draws, n_jobs),
        enumerated,
    )


def _scheme(
    trial: Trial, draws: int, seed: Seed, given: Any
) -> tuple[Scheme, int, bool]:
    """Return the assignments, their number, and whether they are all that there are."""
    design, entropy = trial.design, entropy_for("test", seed)
    if given is not None:
        own = GivenDraws.of(given, trial)
        return own, len(own.assigned), own.exhaustive
    if design.layout.chance is not None:
        return IndependentDraws(design, entropy, trial.assignment), draws, False
    if possible := count_assignments(design, draws):
        return AllAssignments(design), possible, True
    return RandomDraws(design, entropy), draws, False


@dataclass(frozen=True, eq=False)
class _Moments:
    """Give (draws, 1 + responses, responses): ITT effects, then their covariance."""

    problem: Problem
    method: str
    cov_type: str
    scheme: Scheme

    def __call__(self, start: int, stop: int) -> Floats:
        treated, problem = self.scheme(start, stop), self.problem
        if not isinstance(self.scheme, GivenDraws):
            return self.under(problem, treated)
        # The user's draws can differ in the sizes of their cells, and so in design.
        layout, alike = problem.design.layout, dict[bytes, list[int]]()
        designs = [Design.observed(layout, np.sign(row)) for row in treated]
        for i, design in enumerate(designs):
            alike.setdefault(design.cells.tobytes(), []).append(i)
        found = np.full((len(treated), 1 + problem.width, problem.width), np.nan)
        for draws in alike.values():
            cells = designs[draws[0]].cells
            usable = cells.min(axis=0) > 0
            if cells[:, usable].sum(axis=1).min() >= 2:
                rows = np.flatnonzero(usable[layout.block])
                own = problem.on(rows, Design(layout.select(rows), cells[:, usable]))
                found[draws] = self.under(own, treated[draws][:, rows])
        return found

    def under(self, problem: Problem, treated: Floats) -> Floats:
        models = WorkingModels(problem, Allocation.of(problem.design, treated), NUMPY)
        with np.errstate(all="ignore"):
            effects = (
                method_for(self.method, problem).fit(models, self.cov_type).effects
            )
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
