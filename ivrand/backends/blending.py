"""``auto``: shrunk slopes, blended with a second fit by the share that is best."""

from collections.abc import Sequence

import numpy as np

from ivrand.arrays import Floats, gram, inner
from ivrand.backends.adjusted import Adjusted, Choice
from ivrand.backends.shrinkage import Ridge
from ivrand.backends.working_models import Problem, WorkingModels
from ivrand.designs.arms import Arm
from ivrand.designs.covariance import Effects, Errors


def blend(models: WorkingModels, second: tuple[str, Adjusted] | None) -> Adjusted:
    """Minimize the variance of the estimand's linearization at the Wald estimate."""
    problem, allocation = models.problem, models.allocation
    arms, terms = allocation.arms, allocation.terms
    x = [arm.take(problem.covariates) for arm in arms]
    wald = _difference(arms, models.observed)
    y = allocation.levelled(models.observed)
    ridge = Ridge(allocation, y, allocation.levelled(x), _direction(problem, wald))
    shrunk = ridge.best()
    values = (wald - shrunk.slopes @ _difference(arms, x))[..., 0]
    residuals = [r - shrunk.slopes @ v for r, v in zip(y, ridge.x, strict=True)]
    found, share = (
        shrunk.terms,
        np.zeros((len(values), 1, 1)),
    )
    gains = None
    if second:
        effects, errors = second[1].effects, second[1].errors
        other = ridge.terms_of(errors.residuals)
        own, gap = ridge.direction @ found, ridge.direction @ (found - other)
        spread = inner(gap * terms.copies, gap)
        differs = spread > 1e-12 * inner(own * terms.copies, own)
        share = np.clip(inner(gap * terms.copies, own) / spread, 0, 1)
        share = np.where(differs & np.isfinite(share), share, 0)
        values = _mix(share[..., 0], values, effects.values)
        found = _mix(share, found, other)
        pairs = zip(residuals, errors.residuals, strict=True)
        residuals = [_mix(share, *pair) for pair in pairs]
        gains = None if errors.gains is None else _mix(share, 0 * share, errors.gains)
    errors = Errors(residuals, gains)
    # The choices are those for this trial, also where the interval is for a wider one.
    covariance = (
        allocation.covariance(errors)
        if allocation.sampling
        else gram(found, terms.copies)
    )
    blended = Effects(values, covariance)
    choice = Choice(shrunk.kept.ravel(), second[0] if second else None, share.ravel())
    return Adjusted(blended.beyond_rounding(problem.magnitude), errors, choice)


def _difference(arms: Sequence[Arm], values: Sequence[Floats]) -> Floats:
    return arms[1].mean(values[1]) - arms[0].mean(values[0])


def _direction(problem: Problem, wald: Floats) -> Floats:
    """Return the gradient, scaled to 1. Where Wald has none, all responses count."""
    t = wald[..., 0]
    gradient = problem.gradient(t) if problem.gradient else np.ones_like(t)
    gradient = gradient / abs(gradient).max(axis=1, keepdims=True)
    return np.where(np.isfinite(gradient).all(axis=1)[:, None], gradient, 1)[:, None]


def _mix(share: Floats, first: Floats, second: Floats) -> Floats:
    return np.where(share > 0, first + share * (second - first), first)
