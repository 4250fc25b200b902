"""Look over a fit for what its reader must know: errors, warnings and notes."""

from dataclasses import dataclass, replace

import numpy as np

from ivrand.arrays import is_binary
from ivrand.backends.methods import METHODS, method_for
from ivrand.backends.working_models import WorkingModels
from ivrand.designs.covariance import Effects
from ivrand.estimation import trial_checks
from ivrand.estimation.estimands import ESTIMANDS, Estimand, OddsRatio, estimand_of
from ivrand.estimation.inference import combine, studentize
from ivrand.estimation.model_notes import model_notes
from ivrand.estimation.options import Options
from ivrand.estimation.steps import (
    Estimation,
    estimate_by,
    may_overfit,
    no_uptake,
    overfits,
)
from ivrand.exceptions import (
    DataError,
    DataWarning,
    Note,
    OverfitWarning,
    SmallSampleWarning,
    WeakInstrumentWarning,
)
from ivrand.trial import Trial

WEAK_F = 10
FEW_TERMS = 24  # of the variance; with no more, auto covers about 92%


def refuse_no_uptake(trial: Trial, uptake: Effects) -> None:
    """Check that the arms differ in uptake."""
    if no_uptake(uptake.values)[0]:
        rate = np.average(trial.received, weights=trial.design.layout.mass[0, 0])
        level = (
            f"the mean dose is {rate:g}"
            if trial.names.dose
            else f"uptake is {rate:.1%}"
        )
        raise DataError(
            f"The assignment '{trial.names.assignment}' has no effect on the treatment "
            f"'{trial.names.treatment}': {level} in both arms, so there "
            "are no compliers. Check that both columns are the right ones."
            + _order_hint(trial, 0)
        )


def refuse_no_events(trial: Trial, estimand: Estimand) -> None:
    """Refuse a ratio to a mean that is 0 or 1 but for the models of lost outcomes."""
    if trial.seen is None or not estimand.null:
        return
    is_odds = isinstance(estimand.function, OddsRatio)
    for d, state in enumerate(("untreated", "treated")[: 1 + is_odds]):
        seen = trial.seen[(trial.received == d) & ~np.isnan(trial.seen)]
        if not seen.any() or (is_odds and seen.all()):
            raise DataError(
                f"'{estimand.name}' is undefined: every observed outcome "
                f"of the {state} is {seen.max(initial=0):g}. Use estimand='cate'."
            )


def swapped_arms(trial: Trial) -> DataWarning:
    """Return the warning for an assignment that lowers uptake."""
    return DataWarning(
        f"The assignment '{trial.names.assignment}' lowers the uptake of "
        f"'{trial.names.treatment}', so the arms may be swapped. That leaves the "
        "estimate unchanged, but not the diagnostics. A treatment coded the wrong way "
        "round reverses the estimate."
    )


@dataclass(frozen=True)
class Review:
    """One method's fit of a trial."""

    trial: Trial
    models: WorkingModels
    options: Options
    method: str
    estimation: Estimation
    first_stage: Effects  # adjusted, if the treatment is among the responses

    def refuse_undefined(self) -> None:
        """Say why there is no estimate, if there is none."""
        if np.isfinite(self.estimation.estimate.value[0]):
            return
        estimand, t = ESTIMANDS[self.options.estimand], self.estimation.effects.values
        names = self.trial.names
        if not np.isfinite(self.estimation.effects.covariance).all():
            reason = (
                "its working models have too many coefficients for the rows, or "
                "values too large to compute with. Use fewer covariates or "
                f"method='auto' with learner='lasso', or rescale '{names.outcome}'."
            )
        elif no_uptake(self.first_stage.values)[0]:
            reason = (
                f"after adjustment, '{names.assignment}' has no effect on "
                f"'{names.treatment}'. Check the covariates, or use method='wald'."
            )
        elif isinstance(odds := estimand.function, OddsRatio):
            reason = (
                f"the compliers' mean outcome is {odds.treated.value(t)[0]:.4g} with "
                f"treatment and {odds.untreated.value(t)[0] + 0.0:.4g} without, and "
                "both must lie strictly between 0 and 1. Use estimand='cate'."
            )
        else:
            reason = (
                f"the compliers' mean of '{names.outcome}' without treatment is zero. "
                "Use estimand='cate'."
            )
        raise DataError(f"'{estimand.name}' by '{self.method}' is undefined: {reason}")

    def findings(self) -> list[tuple[str, Note]]:
        """Return the notes and warnings, each after a name for its cause."""
        checks = (
            self._direction,
            self._weak,
            self._estimate,
            self._models,
            self._overfit,
            self._few_clusters,
            self._few_terms,
            self._paired_clusters,
            self._ratio_interval,
        )
        return [
            (check.__name__, found) for check in checks for found in check() if found
        ]

    def _direction(self) -> list[Note]:
        lowers = self.first_stage.values[0, 0] < 0
        if not ESTIMANDS[self.options.estimand].needs_uptake:
            lowers &= self._strength >= WEAK_F
        return [swapped_arms(self.trial)] if lowers else []

    @property
    def _strength(self) -> float:
        return studentize(*combine(self.first_stage, (1,)))[0] ** 2

    def _weak(self) -> list[Note]:
        estimand = ESTIMANDS[self.options.estimand]
        if estimand.function.denominator is None:
            return []
        remedy = (
            "Use estimand='cate' with interval='fieller'."
            if isinstance(estimand.function, OddsRatio)
            else "Report the Fieller set from conf_set(), or pass interval='fieller'."
        )
        advice = f"so an interval of estimate +/- error is unreliable. {remedy}"
        if self.options.interval == "fieller":
            advice = "so the estimate and its error say little. Its Fieller set holds."
        if (f := self._strength) < WEAK_F:
            hint = _order_hint(self.trial, abs(self.first_stage.values[0, 0]))
            message = f"The first stage is weak (F = {f:.1f}, below {WEAK_F}), {advice}"
            return [WeakInstrumentWarning(message + hint)]
        denominator = combine(self.estimation.effects, estimand.function.denominator)
        if (f := studentize(*denominator)[0] ** 2) < WEAK_F:
            message = (
                "The ratio's denominator, from the compliers' mean without treatment, "
                f"is weak (F = {f:.1f}, below {WEAK_F}), {advice}"
            )
            return [WeakInstrumentWarning(message)]
        return []

    def _estimate(self) -> list[Note]:
        outcome, estimate = self.trial.outcome, self.estimation.estimate
        name, value = self.trial.names.outcome, estimate.value[0]
        if outcome.min() == outcome.max():
            return [
                DataWarning(
                    f"The outcome '{name}' is constant ({outcome[0]:g} in every row), "
                    "so the data say nothing about an effect. Check the column."
                )
            ]
        if estimate.std_err[0] <= 1e-12 * abs(value) + 1e-15 * np.ptp(outcome):
            return [
                DataWarning(
                    "The standard error is zero, as when a group has no events, so "
                    "the interval shows no uncertainty. Do not report it."
                )
            ]
        low, high = estimand_of(self.options.estimand, self.trial.names).binary_range
        if is_binary(outcome) and not low - 1e-9 <= value <= high + 1e-9:
            return [
                "The estimate lies outside the range that a binary outcome allows. "
                "Chance can do that, and so can a broken assumption."
            ]
        return []

    def _models(self) -> list[Note]:
        choice = self.estimation.choice
        return [
            *model_notes(self.trial, self.models, self.options, self.method, choice)
        ]

    def _overfit(self) -> list[Note]:
        problem, given = self.models.problem, self.options.cov_type
        method = method_for(self.method, problem)
        if method.cov_type:
            return []
        if given is None and self.estimation.loo[0]:
            if not method.adjusts:
                unit = "cluster" if problem.design.clustered else "row"
                return [
                    f"One {unit} has much of its arm's weight, so the standard error "
                    "is from leave-one-out residuals."
                ]
            if not problem.design.clustered:
                return [
                    f"The working models of '{self.method}' overfit, so the standard "
                    "error is from leave-one-out residuals. method='auto' may "
                    "give a shorter interval."
                ]
        if given != "neyman" or not (method.adjusts and may_overfit(problem)):
            return []
        loo = estimate_by(
            self.method, self.models, replace(self.options, cov_type="loo")
        )
        if not overfits(self.estimation, loo, problem)[0]:
            return []
        return [
            OverfitWarning(
                f"The working models of '{self.method}' overfit: the standard error is "
                f"{self.estimation.estimate.std_err[0]:.3g}, but "
                f"{loo.estimate.std_err[0]:.3g} from leave-one-out residuals. Pass "
                "cov_type='loo', or use method='auto'."
            )
        ]

    def _few_clusters(self) -> list[Note | None]:
        problem = self.models.problem
        if not method_for(self.method, problem).adjusts:
            return []
        return [trial_checks.too_few_clusters(self.trial, problem.covariates)]

    def _few_terms(self) -> list[Note]:
        choice, allocation = self.estimation.choice, self.models.allocation
        if not choice or allocation.design.clustered:
            return []
        terms = allocation.terms.copies.sum()
        if terms > FEW_TERMS or not (choice.kept[0] > 0 or choice.share[0] > 0):
            return []
        return [
            SmallSampleWarning(
                f"With only {terms:.0f} rows or small blocks, 'auto' can mistake luck "
                "for a gain, and its interval may be too short. Report "
                "randomization_test(), or use method='wald'."
            )
        ]

    def _paired_clusters(self) -> list[Note | None]:
        if not METHODS[self.method].own_error:
            return []
        return [trial_checks.paired_clusters(self.trial.design)]

    def _ratio_interval(self) -> list[Note]:
        estimand, estimate = ESTIMANDS[self.options.estimand], self.estimation.estimate
        if estimand.test != "fieller" or estimate.fieller or self._weak():
            return []
        low, high = (end[0] for end in estimate.interval(0.05))
        if low < 0:
            fault = "goes below 0, where no ratio of means lies"
        elif low < high and (low <= estimand.null <= high) == (estimate.pvalue < 0.05):
            fault = "disagrees with the p-value about a ratio of 1"
        else:
            return []
        return [
            SmallSampleWarning(
                f"The 95% interval of estimate +/- error {fault}, so it does not hold "
                "here. Pass interval='fieller'."
            )
        ]


def _order_hint(trial: Trial, first_stage: float) -> str:
    """Point to a 0/1 covariate that clearly moves uptake more than the assignment."""
    covariates, count = trial.covariates, trial.design.layout.count
    best, name = first_stage + 1e-9, None
    for term, column in zip(covariates.terms, covariates.matrix, strict=True):
        alone = covariates.terms.count(term) == 1 and term not in covariates.categories
        if not (alone and is_binary(column) and np.ptp(column)):
            continue
        sizes = np.array([count @ column, count @ (1 - column)])
        takers = np.array([column, 1 - column]) @ (count * trial.received)
        gap, rate = np.ptp(takers / sizes), takers.sum() / sizes.sum()
        variance = np.average((trial.received - rate) ** 2, weights=count)
        if gap > max(best, 3 * np.sqrt(variance * (1 / sizes).sum())):
            best, name = gap, term
    if name is None:
        return ""
    return (
        f" The covariate '{name}' moves uptake more than '{trial.names.assignment}' "
        "does, so the terms after the bar may be in the wrong order: the assignment "
        "comes first."
    )
