"""Look over a fit for what its reader must know: errors, warnings and notes."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ivrand.arrays import inner, is_binary
from ivrand.backends.basis import Whitened
from ivrand.backends.methods import ModelAssisted, method_for
from ivrand.backends.working_models import WorkingModels
from ivrand.designs.covariance import Effects
from ivrand.estimands import ESTIMANDS, OddsRatio
from ivrand.estimation import Estimation, estimate_by, no_uptake
from ivrand.exceptions import (
    DataError,
    DataWarning,
    IVRandWarning,
    OverfitWarning,
    WeakInstrumentWarning,
    listing,
)
from ivrand.frontend.trial import Trial
from ivrand.inference import combine, studentize
from ivrand.options import Options

WEAK_F = 10
OVERFIT = 1.08  # the loo error over the paper's
SAFE_PER_COEFFICIENT = 200  # units in each arm, beyond which nothing overfits

Finding = str | IVRandWarning


def covariate_notes(trial: Trial, whitened: Whitened) -> list[str]:
    """Name the columns that add nothing, and refuse a set that reveals the arm."""
    covariates = trial.covariates
    within = trial.design.centres_blocks
    _refuse_revealed_assignment(trial, whitened)
    where = " within blocks" if within else ""
    redundant, constant = whitened.redundant(), whitened.constant[0]
    single = [
        t for t, levels in covariates.categories.items() if len(levels.labels) == 1
    ]
    reasons = {
        f"constant{where}": single
        + [covariates.names[j] for j in redundant if constant[j]],
        f"collinear with other covariates{where}": [
            covariates.names[j] for j in redundant if not constant[j]
        ],
    }
    return [
        f"Dropped as {reason}: {listing(names, most=30)}."
        for reason, names in reasons.items()
        if names
    ]


def _refuse_revealed_assignment(trial: Trial, whitened: Whitened) -> None:
    layout, x = trial.design.layout, whitened.directions()[0]
    frequency = layout.count / layout.count.sum()
    z = layout.centre(trial.assignment[None, None], trial.design.centres_blocks)[0, 0]
    z -= z @ frequency
    explained = x @ (z * frequency)
    if explained @ explained > (1 - 1e-9) * (z * z @ frequency):
        raise DataError(
            f"Together the covariates {listing(dict.fromkeys(trial.covariates.terms))} "
            f"determine the assignment '{trial.names.assignment}', so the arms cannot "
            "be compared. Leave out those that were set by the randomization, such as "
            "an arm's label or a cluster's id."
        )


def refuse_no_uptake(trial: Trial, uptake: Effects) -> None:
    """Check that the arms differ in uptake."""
    if no_uptake(uptake.values)[0]:
        rate = np.average(trial.received, weights=trial.design.layout.mass[0, 0])
        raise DataError(
            f"The assignment '{trial.names.assignment}' has no effect on the treatment "
            f"'{trial.names.treatment}': uptake is {rate:.1%} in both arms, so there "
            "are no compliers. Check that both columns are the right ones."
            + _order_hint(trial, 0)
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
                "values too large to compute with. Use fewer covariates, or rescale "
                f"'{names.outcome}'."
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

    def findings(self) -> list[Finding]:
        """Return the notes and warnings."""
        return [
            *self._uptake(),
            *self._estimate(),
            *self._models(),
            *self._extrapolation(),
            *self._overfit(),
        ]

    def _uptake(self) -> list[Finding]:
        found = list[Finding]()
        effect, variance = combine(self.first_stage, (1,))
        if effect[0] < 0:
            found.append(swapped_arms(self.trial))
        estimand = ESTIMANDS[self.options.estimand]
        remedy = (
            "Use estimand='cate' with conf_set()."
            if isinstance(estimand.function, OddsRatio)
            else "Report the Fieller set from conf_set() instead."
        )
        advice = f"so an interval of estimate +/- error is unreliable. {remedy}"
        if (f := studentize(effect, variance)[0] ** 2) < WEAK_F:
            hint = _order_hint(self.trial, abs(effect[0]))
            message = f"The first stage is weak (F = {f:.1f}, below {WEAK_F}), {advice}"
            return [*found, WeakInstrumentWarning(message + hint)]
        denominator = combine(self.estimation.effects, estimand.function.denominator)
        if (f := studentize(*denominator)[0] ** 2) < WEAK_F:
            message = (
                "The ratio's denominator, from the compliers' mean without treatment, "
                f"is weak (F = {f:.1f}, below {WEAK_F}), {advice}"
            )
            return [*found, WeakInstrumentWarning(message)]
        return [*found]

    def _estimate(self) -> list[Finding]:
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
        low, high = ESTIMANDS[self.options.estimand].binary_range
        if is_binary(outcome) and not low - 1e-9 <= value <= high + 1e-9:
            return [
                "The estimate lies outside the range that a binary outcome allows. "
                "Chance can do that, and so can a broken assumption."
            ]
        return []

    def _models(self) -> list[Finding]:
        problem, method = self.models.problem, self.method
        if problem.rank == 0:
            is_wald = method in ("wald", "2sls")
            return (
                [] if is_wald else ["Without covariates, every method equals Wald's."]
            )
        fitted = method_for(method, problem.rank)
        if not isinstance(fitted, ModelAssisted) or method == "wald":
            unused = self.options.methods == ("wald",)
            return ["The Wald estimator does not use the covariates."] if unused else []

        names, found = self.trial.names, []
        responses = ESTIMANDS[self.options.estimand].response_names(
            names.outcome, names.treatment
        )
        for z, arm in enumerate(("control", "assigned")):
            if lost := np.count_nonzero(~self.models.bases[z].kept):
                found.append(
                    f"The {arm} arm's models leave out {lost} of {problem.rank} "
                    "covariate directions, which do not vary in that arm."
                )
            fits = fitted.left_out_fits(self.models)[z]
            separated = np.concatenate([fit.separated[0] for fit in fits])
            if separated.any():
                found.append(
                    f"Separation in the {arm} arm: covariates predict "
                    f"{listing(np.array(responses)[separated])} perfectly for some or "
                    "all rows. The predictions are those at the likelihood's limit."
                )
        return [*found]

    def _extrapolation(self) -> list[Finding]:
        """Spot a Poisson model that runs away on the other arm's rows.

        No residual sees that, so the error does not either. Calibration undoes it.
        """
        problem = self.models.problem
        if self.method != "ob" or self.options.family != "poisson" or not problem.rank:
            return []
        errors = np.sqrt(np.diagonal(self.estimation.effects.covariance[0]))
        largest, mass = problem.magnitude[0], problem.design.layout.mass
        for fits, j in product(self.models.generalized, range(problem.width)):
            predictions = fits[j].predictions
            excess = np.maximum(predictions - largest[j], 0)
            if inner(excess, mass).item() > errors[j] / 2:
                message = (
                    f"A Poisson model predicts up to {predictions.max():.3g}, though "
                    f"no value is above {largest[j]:.3g}. That distorts the estimate "
                    "of 'ob', and its error does not show it. Use method='cob' or "
                    "'ils', or take logs of skewed covariates."
                )
                return [OverfitWarning(message)]
        return []

    def _overfit(self) -> list[Finding]:
        problem = self.models.problem
        units = problem.design.cells.sum(axis=1).min()
        if (
            self.options.cov_type != "neyman"
            or self.method in ("wald", "2sls")
            or problem.rank == 0
            or units > SAFE_PER_COEFFICIENT * (problem.rank + 1)
        ):
            return []
        left_out = replace(self.options, cov_type="loo")
        loo = estimate_by(self.method, self.models, left_out).estimate.std_err[0]
        neyman = self.estimation.estimate.std_err[0]
        if not loo > OVERFIT * neyman + 1e-12 * abs(self.trial.outcome).max():
            return []
        return [
            OverfitWarning(
                f"The working models of '{self.method}' overfit: the standard error is "
                f"{neyman:.3g}, but {loo:.3g} from leave-one-out residuals. Pass "
                "cov_type='loo', or use fewer covariates."
            )
        ]


def _order_hint(trial: Trial, first_stage: float) -> str:
    """Point to a binary covariate that moves uptake more than the assignment does."""
    mass, best, name = trial.design.layout.mass[0, 0], first_stage + 1e-9, None
    for term, column in zip(
        trial.covariates.terms, trial.covariates.matrix, strict=True
    ):
        high, low = column == column.max(), column == column.min()
        if (high ^ low).all():
            rates = [
                np.average(trial.received[g], weights=mass[g]) for g in (high, low)
            ]
            if abs(rates[0] - rates[1]) > best:
                best, name = abs(rates[0] - rates[1]), term
    if name is None:
        return ""
    return (
        f" The covariate '{name}' moves uptake more than '{trial.names.assignment}' "
        "does, so the terms after the bar may be in the wrong order: the assignment "
        "comes first."
    )
