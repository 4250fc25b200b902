"""Randomization tests of a constant effect, and the set that inverts them.

Under the null that treatment adds tau to every outcome, Y - tau D does not depend
on the assignment. So its studentized ITT effect is known under every assignment.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ivrand.arrays import Floats
from ivrand.backends.methods import method_for
from ivrand.backends.solvers import BATCHED
from ivrand.backends.working_models import Problem, WorkingModels
from ivrand.confidence_set import ConfidenceSet
from ivrand.designs.covariance import Allocation
from ivrand.designs.redraw import AllAssignments, RandomDraws, count_assignments
from ivrand.exceptions import IVRandError
from ivrand.frontend.trial import Trial
from ivrand.options import Options, finite, fraction, whole
from ivrand.reporting import plots
from ivrand.resampling.chunks import run_draws
from ivrand.resampling.null_distribution import NullDistribution
from ivrand.resampling.seeds import Seed, entropy_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class RandomizationTest:
    """A two-sided test, from :meth:`RandomizedIVResults.randomization_test`."""

    #: The constant effect that was tested.
    null: float
    _distribution: NullDistribution
    _options: Options

    @property
    def pvalue(self) -> float:
        """The share of assignments whose statistic is at least as extreme."""
        return self._distribution.pvalue(self.null)

    @property
    def statistic(self) -> float:
        """The observed studentized ITT effect on outcome - null * treatment."""
        return float(self._distribution.statistics(self.null)[0][0])

    @property
    def draws(self) -> int:
        """The number of assignments used."""
        return len(self._distribution.drawn)

    @property
    def enumerated(self) -> bool:
        """Whether those were all the possible assignments."""
        return self._distribution.enumerated

    def conf_set(self, alpha: float = 0.05) -> ConfidenceSet:
        """Return every constant effect whose p-value, on the same draws, exceeds alpha.

        It needs the estimand ``cate``, and the method ``wald``, ``ils`` or ``2sls``.
        """
        alpha = fraction("alpha", alpha)
        _need_any_null("A confidence set", self._options, self._distribution.any_null)
        return ConfidenceSet(self._distribution.not_rejected(alpha), alpha)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the statistic's distribution over assignments, and the observed one."""
        statistics = self._distribution.statistics(self.null)[1]
        return plots.null_distribution(statistics, self.statistic, self.pvalue, ax)

    def __repr__(self) -> str:
        null = f"a constant effect of {self.null:g}" if self.null else "no effect"
        used = f"all {self.draws:,}" if self.enumerated else f"{self.draws:,} random"
        return (
            f"<RandomizationTest of {null}, by {self._options.methods[0]}: "
            f"p = {self.pvalue:.4g} from {used} assignments>"
        )


def randomization_test(
    trial: Trial,
    covariates: Floats,
    options: Options,
    null: float | None,
    draws: int,
    seed: Seed,
    n_jobs: int,
) -> RandomizationTest:
    """Refit one method under assignments drawn as the design drew its own."""
    design, (name,) = trial.design, options.methods
    linear = method_for(name, covariates.shape[1]).linear
    if null is not None:
        null = finite("null", null)
        _need_any_null(f"null={null:g}", options, linear or null == 0)
    draws, entropy = whole("draws", draws), entropy_for("test", seed)
    possible = count_assignments(design, draws)
    scheme = AllAssignments(design) if possible else RandomDraws(design, entropy)

    # A linear method's effect on Y - tau D follows from those on Y and D. The others
    # see Y alone, because D is not fixed under the null.
    responses = np.stack([trial.outcome, trial.received][: 1 + linear])[None]
    firth = options.penalty == "firth"
    problem = Problem(
        design,
        (responses,) * 2,
        covariates,
        options.family,
        firth,
        strictly_linear=True,
    )
    task = _Moments(
        problem, name, options.cov_type or _fixed_error(problem, name), scheme
    )
    distribution = NullDistribution(
        task.under(Allocation.observed(design, trial.assignment)),
        run_draws(task, problem, possible or draws, n_jobs),
        enumerated=bool(possible),
    )
    return RandomizationTest(float(null or 0), distribution, options)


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
        method = method_for(self.method, self.problem.rank)
        models = WorkingModels(self.problem, allocation, BATCHED)
        with np.errstate(all="ignore"):
            effects = method.effects(models, self.cov_type)
        return np.concatenate([effects.values[:, None], effects.covariance], axis=1)


def _fixed_error(problem: Problem, name: str) -> str:
    """Choose the error from the design alone, as the test is exact only then."""
    design, method = problem.design, method_for(name, problem.rank)
    spare = (
        design.cells.sum(axis=1).min() - design.levels - method.coefficients(problem)
    )
    return "loo" if method.adjusts and (design.clustered or spare < 0) else "neyman"


def _need_any_null(what: str, options: Options, linear: bool) -> None:
    if options.estimand != "cate":
        raise IVRandError(
            f"{what} needs estimand='cate', not {options.estimand!r}. The test of no "
            "effect, null=None, serves every estimand."
        )
    if not linear:
        raise IVRandError(
            f"{what} needs method='wald' or 'ils'. With {options.methods[0]!r} only "
            "'no effect' can be tested, as its models do not fit a shifted outcome."
        )
