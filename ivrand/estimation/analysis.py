"""Fit an observed trial by one or several methods, which share their work."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ivrand.arrays import Floats
from ivrand.backends.engines import ENGINES, UnsolvedError
from ivrand.backends.methods import METHODS, method_for
from ivrand.backends.working_models import WorkingModels
from ivrand.designs.covariance import Allocation, Effects, Errors
from ivrand.estimation import trial_checks
from ivrand.estimation.chance_checks import extreme_chances, misfit_chances
from ivrand.estimation.context import Context, describe, effect_on
from ivrand.estimation.estimands import ESTIMANDS
from ivrand.estimation.fit_checks import Review, refuse_no_events, refuse_no_uptake
from ivrand.estimation.inference import Estimate, each_effect
from ivrand.estimation.options import Options
from ivrand.estimation.steps import (
    Estimation,
    estimate_by,
    pose_trial,
    refuse_small_arms,
)
from ivrand.exceptions import IVRandWarning, Note, WeakInstrumentWarning, warn
from ivrand.memo import Memo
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
    context: Context | None = None  # release 0.1.0 did not keep it

    @property
    def cov_type(self) -> str:
        """The residuals behind the standard error."""
        return "loo" if self.chose_loo else self.options.cov_type or "neyman"

    @property
    def itt(self) -> Estimate:
        """The ITT effect on the outcome: the method's own, if its responses give it."""
        own = effect_on("Y", self.effects, self.options.estimand)
        unknown = Effects(np.full((1, 1), np.nan), np.full((1, 1, 1), np.nan))
        unadjusted = self.context.itt if self.context else unknown
        return each_effect(own or unadjusted, self.estimate.df)

    def without_learner(self) -> "Analysis":
        """Forget the user's learner, whose settings could hold rows."""
        if not (learner := self.options.learner):
            return self
        bare = replace(learner, estimator=None)
        return replace(self, options=replace(self.options, learner=bare))


@dataclass(frozen=True)
class Findings:
    """The analyses of one trial, and a warning for each cause."""

    analyses: list[Analysis]
    warnings: dict[str, IVRandWarning]
    errors: list[Errors]  # of each analysis

    def announced(self) -> list[Analysis]:
        """Issue the warnings, and return the analyses."""
        for warning in self.warnings.values():
            warn(warning)
        return self.analyses


def fit_models(
    trial: Trial, covariates: Floats, options: Options, memo: Memo | None = None
) -> WorkingModels:
    """Return the working models of the observed assignment, fitted on demand."""
    memo = Memo() if memo is None else memo
    problem = pose_trial(trial, covariates, options, progress=None)
    allocation = memo.once("arms", Allocation.observed, trial.design, trial.assignment)
    rows = [float(arm.size[0, 0, 0]) for arm in allocation.arms]
    refuse_small_arms(problem, options.methods, rows)
    is_large = max(arm.rows.size for arm in allocation.arms) > MOST_FOR_STATSMODELS
    engine = options.engine or ("numpy" if is_large else "statsmodels")
    return WorkingModels(problem, allocation, ENGINES[engine], memo)


def _solve(
    method: str, models: WorkingModels, options: Options
) -> tuple[WorkingModels, Estimation]:
    """Estimate with one engine throughout: NumPy, if statsmodels cannot."""
    with np.errstate(over="ignore", invalid="ignore"):
        if not (options.penalty and not METHODS[method].linear):
            with contextlib.suppress(UnsolvedError):
                return models, estimate_by(method, models, options)
        return models.by_numpy, estimate_by(method, models.by_numpy, options)


def analyse(trial: Trial, models: WorkingModels, options: Options) -> Findings:
    """Estimate by each method."""
    allocation, memo, received = (
        models.allocation,
        models.memo,
        trial.received[None, None],
    )
    unadjusted = memo.once("uptake", allocation.differences, [received, received])
    control, assigned = (m.item() for m in allocation.means([received, received]))
    context, effect = describe(trial, allocation, unadjusted), 0.0
    if ESTIMANDS[options.estimand].needs_uptake:
        refuse_no_uptake(trial, unadjusted)
        refuse_no_events(trial, ESTIMANDS[options.estimand])
        effect = (context.itt.values / unadjusted.values).item()
    signs = memo.once("signs", _design_signs, trial, models.problem.covariates)
    used_x = models.problem.covariates[:, : 0 if options.methods == ("wald",) else None]
    skew = extreme_chances(trial, effect, used_x) or trial_checks.skewed(
        trial, allocation, effect
    )
    signs = signs | {"skew": skew}
    shared: list[tuple[str, Note]] = [(k, sign) for k, sign in signs.items() if sign]
    findings = Findings([], {}, [])
    for method in options.methods:
        used, estimation = _solve(method, models, options)
        own, effects = options.of(method), estimation.effects
        first_stage = effect_on("D", effects, options.estimand) or unadjusted
        review = Review(trial, used, own, method, estimation, first_stage)
        review.refuse_undefined()
        causes = shared + review.findings()
        found = [finding for _, finding in causes]
        for cause, finding in causes:
            if isinstance(finding, IVRandWarning):
                findings.warnings.setdefault(cause, finding)
        findings.errors.append(estimation.errors)
        findings.analyses.append(
            Analysis(
                method,
                own,
                effects,
                estimation.estimate,
                first_stage,
                (allocation.arms[0].size.item(), allocation.arms[1].size.item()),
                (control, assigned),
                trial.notes + [str(finding) for finding in found],
                any(isinstance(f, WeakInstrumentWarning) for f in found),
                bool(estimation.loo[0]),
                _who_fitted(method, used, estimation),
                context,
            )
        )
    return findings


def _design_signs(trial: Trial, whitened: Floats) -> dict[str, IVRandWarning | None]:
    return {
        "design": trial_checks.contradicted_design(trial, whitened),
        "weights": trial_checks.doubled_weights(trial),
        "chance": misfit_chances(trial),
        "giant": trial_checks.giant_cluster(trial),
    }


def _who_fitted(method: str, models: WorkingModels, estimation: Estimation) -> str:
    if models.problem.learner and method_for(method, models.problem).learns:
        return "scikit-learn" if models.problem.rank else "numpy"
    only_ridge = estimation.choice and not estimation.choice.second
    return "numpy" if only_ridge else models.engine.name
