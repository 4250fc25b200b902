"""Fit an observed trial by one or several methods, which share their work."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ivrand.arrays import Floats
from ivrand.backends.engines import ENGINES, UnsolvedError
from ivrand.backends.methods import METHODS, method_for
from ivrand.backends.working_models import WorkingModels
from ivrand.designs.covariance import Allocation, Effects
from ivrand.estimation import trial_checks
from ivrand.estimation.estimands import ESTIMANDS
from ivrand.estimation.fit_checks import Review, refuse_no_uptake
from ivrand.estimation.inference import Estimate
from ivrand.estimation.options import Options
from ivrand.estimation.steps import Estimation, estimate_by, pose, refuse_small_arms
from ivrand.exceptions import IVRandWarning, Note, WeakInstrumentWarning, warn
from ivrand.trial import Trial

MOST_FOR_STATSMODELS = 20_000  # rows in an arm, by default


@dataclass(frozen=True)
class Analysis:
    """What one method found."""

    method: str
    options: Options
    effects: Effects
    estimate: Estimate
    first_stage: Effects
    rows: tuple[float, float]  # in the control and the assigned arm
    uptake: tuple[float, float]
    notes: list[str]
    weak: bool  # in its first stage or its denominator
    chose_loo: bool = False
    engine: str = "numpy"

    @property
    def cov_type(self) -> str:
        """The residuals behind the standard error."""
        return "loo" if self.chose_loo else self.options.cov_type or "neyman"

    def without_learner(self) -> "Analysis":
        """Forget the user's learner, whose settings could hold rows."""
        if not (learner := self.options.learner):
            return self
        bare = replace(learner, estimator=None)
        return replace(self, options=replace(self.options, learner=bare))


def fit_models(trial: Trial, covariates: Floats, options: Options) -> WorkingModels:
    """Return the working models of the observed assignment, fitted on demand."""
    y, d = trial.outcome, trial.received
    problem = pose(
        trial.design, (y, y), (d, d), trial.covariates, covariates, options, None
    )
    allocation = Allocation.observed(trial.design, trial.assignment)
    rows = [float(arm.size[0, 0, 0]) for arm in allocation.arms]
    refuse_small_arms(problem, options.methods, rows)
    is_large = max(arm.rows.size for arm in allocation.arms) > MOST_FOR_STATSMODELS
    engine = options.engine or ("numpy" if is_large else "statsmodels")
    return WorkingModels(problem, allocation, ENGINES[engine])


def _solve(
    method: str, models: WorkingModels, options: Options
) -> tuple[WorkingModels, Estimation]:
    """Estimate with one engine throughout: NumPy, if statsmodels cannot."""
    with np.errstate(over="ignore", invalid="ignore"):
        if not (options.penalty and not METHODS[method].linear):
            with contextlib.suppress(UnsolvedError):
                return models, estimate_by(method, models, options)
        return models.by_numpy, estimate_by(method, models.by_numpy, options)


def analyse(trial: Trial, models: WorkingModels, options: Options) -> list[Analysis]:
    """Estimate by each method, and issue each warning once."""
    arms, received = models.allocation.arms, trial.received[None, None]
    unadjusted = models.allocation.differences([received, received])
    effect = 0.0
    if ESTIMANDS[options.estimand].needs_uptake:
        refuse_no_uptake(trial, unadjusted)
        means = models.allocation.means([trial.outcome[None, None]] * 2)
        effect = ((means[1] - means[0]) / unadjusted.values).item()
    control, assigned = (
        m.item() for m in models.allocation.means([received, received])
    )
    rows = (arms[0].size.item(), arms[1].size.item())

    signs = {
        "design": trial_checks.contradicted_design(trial, models.problem.covariates),
        "weights": trial_checks.doubled_weights(trial),
        "giant": trial_checks.giant_cluster(trial),
        "skew": trial_checks.skewed(trial, models.allocation, effect),
    }
    shared: list[tuple[str, Note]] = [(k, sign) for k, sign in signs.items() if sign]
    analyses, warnings = [], dict[str, IVRandWarning]()
    for method in options.methods:
        used, estimation = _solve(method, models, options)
        first_stage = _first_stage(estimation.effects, options) or unadjusted
        review = Review(
            trial, used, options.of(method), method, estimation, first_stage
        )
        review.refuse_undefined()
        causes = shared + review.findings()
        found = [finding for _, finding in causes]
        for cause, finding in causes:
            if isinstance(finding, IVRandWarning):
                warnings.setdefault(cause, finding)
        analyses.append(
            Analysis(
                method,
                options.of(method),
                estimation.effects,
                estimation.estimate,
                first_stage,
                rows,
                (control, assigned),
                trial.notes + [str(finding) for finding in found],
                any(isinstance(f, WeakInstrumentWarning) for f in found),
                bool(estimation.loo[0]),
                _who_fitted(method, used, estimation),
            )
        )
    for warning in warnings.values():
        warn(warning)
    return analyses


def _first_stage(effects: Effects, options: Options) -> Effects | None:
    j = ESTIMANDS[options.estimand].symbols.find("D")
    if j < 0:
        return None
    return Effects(effects.values[:, [j]], effects.covariance[:, [j]][:, :, [j]])


def _who_fitted(method: str, models: WorkingModels, estimation: Estimation) -> str:
    if models.problem.learner and method_for(method, models.problem).learns:
        return "scikit-learn" if models.problem.rank else "numpy"
    only_ridge = estimation.choice and not estimation.choice.second
    return "numpy" if only_ridge else models.engine.name
