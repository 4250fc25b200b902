"""Look over a fit and its working models, for warnings and notes."""

from dataclasses import dataclass, replace

from ivrand.backends.methods import METHODS, method_for
from ivrand.backends.working_models import WorkingModels
from ivrand.estimation import trial_checks
from ivrand.estimation.model_notes import model_notes
from ivrand.estimation.options import Options
from ivrand.estimation.steps import (
    Estimation,
    estimate_by,
    may_overfit,
    overfits,
)
from ivrand.exceptions import (
    Note,
    OverfitWarning,
    SmallSampleWarning,
)
from ivrand.trial import Trial

FEW_TERMS = 24  # of the variance; with no more, auto covers about 92%


@dataclass(frozen=True)
class FitReview:
    """One method's fit of a trial."""

    trial: Trial
    models: WorkingModels
    options: Options
    method: str
    estimation: Estimation

    def findings(self) -> list[tuple[str, Note]]:
        """Return the notes and warnings, each after a name for its cause."""
        checks = (
            self._models,
            self._overfit,
            self._few_clusters,
            self._few_terms,
            self._paired_clusters,
        )
        return [
            (check.__name__, found) for check in checks for found in check() if found
        ]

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
