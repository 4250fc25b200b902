"""Newton's method for many generalized linear models at once.

Regressors ``x`` are (draws, k, rows), with the intercept first. Responses ``y``
and weights ``mass`` are (draws, 1, rows), and each draw's weights sum to 1.
"""

from dataclasses import dataclass

import numpy as np

from ivrand.arrays import Bools, Floats, gram, inner, magnitude, stretches
from ivrand.backends.families import LOGIT, Family

TOLERANCE = 1e-10  # on the likelihood still to gain, relative to the variance
MAX_STEPS = 200
_PILOT = 20_000  # rows
_FIRTH_TOLERANCE = 1e-17  # its steps converge linearly, so they must get smaller
_FIRTH_STEPS = 2000


@dataclass(frozen=True)
class Solution:
    """Coefficients, and whether the likelihood had no maximum to reach."""

    coefficients: Floats  # (draws, 1, k)
    separated: Bools  # (draws,)


def intercept_only(x: Floats, y: Floats, mass: Floats, family: Family) -> Floats:
    """Return the coefficients that predict the mean."""
    coefficients = np.zeros((len(x), 1, x.shape[1]))
    coefficients[..., :1] = family.link(inner(y, mass))
    return coefficients


def maximize(x: Floats, y: Floats, mass: Floats, family: Family) -> Solution:
    """Maximize the likelihood, or follow it to its limit under separation.

    Separation shows in the last step. At a maximum it moves no prediction.
    On the way to a limit, it still adds about 1 to some rows' predictors.
    """
    current = intercept_only(x, y, mass, family)
    enough = TOLERANCE * family.variance(inner(y, mass))[:, 0, 0]
    if x.shape[-1] >= 4 * _PILOT and (quick := _from_pilot(x, y, mass, family, enough)):
        return quick
    solution = Solution(current.copy(), np.ones(len(x), bool))
    draws = np.arange(len(x))
    score, information = derivatives(x, y, mass, family, current)
    for _ in range(MAX_STEPS):
        step = _solve(information, score)
        done = inner(step, score)[:, 0, 0] < enough
        if done.any():
            solution.coefficients[draws[done]] = (current + step)[done]
            solution.separated[draws[done]] = (
                magnitude(step[done] @ x[done])[:, 0] > 0.05
            )
            if done.all():
                return solution
            draws = draws[~done]
            x, y, mass, current, step, enough = (
                a[~done] for a in (x, y, mass, current, step, enough)
            )
        score, information = derivatives(x, y, mass, family, current + step)
        # The likelihood is concave, so a step that ends uphill has climbed all the way.
        if (past := np.flatnonzero(inner(step, score) < 0)).size:
            data = (y[past], mass[past], family)
            length = step_length(*data, current[past] @ x[past], step[past] @ x[past])
            if (length < 1).any():
                step[past] *= length
                score, information = derivatives(x, y, mass, family, current + step)
        current += step
    solution.coefficients[draws] = current
    return solution


def _from_pilot(
    x: Floats, y: Floats, mass: Floats, family: Family, enough: Floats
) -> Solution | None:
    """Start from a subsample's fit, and step on all rows with that fit's information.

    The steps then need only the score. Return None unless they shrink fast, as they
    do near a maximum that the subsample describes well.
    """
    every = (x.shape[-1] // _PILOT) | 1  # odd, as kinds of rows often alternate
    pilot_x, pilot_y, share = (a[..., ::every].copy() for a in (x, y, mass))
    if not np.ptp(np.where(share > 0, pilot_y, pilot_y[..., :1]), axis=-1).all():
        return None
    share /= share.sum(axis=-1, keepdims=True)
    pilot = maximize(pilot_x, pilot_y, share, family)
    if pilot.separated.any():
        return None
    current, last = pilot.coefficients, 1e10 * enough
    information = derivatives(pilot_x, pilot_y, share, family, current)[1]
    while True:
        score = np.zeros_like(current)
        for rows in stretches(x.shape[-1]):
            residual = y[..., rows] - family.mean(current @ x[..., rows])
            score += inner(mass[..., rows] * residual, x[..., rows])
        step = _solve(information, score)
        current, gain = current + step, inner(step, score)[:, 0, 0]
        if not (gain < np.maximum(last / 20, 1e-3 * enough)).all():
            return None
        if (gain < enough).all():
            return Solution(current, pilot.separated)
        last = gain


def derivatives(
    x: Floats, y: Floats, mass: Floats, family: Family, coefficients: Floats
) -> tuple[Floats, Floats]:
    """Return the score and the information."""
    score = information = np.zeros(())
    for rows in stretches(x.shape[-1]):
        own, weight = x[..., rows], mass[..., rows]
        residual, variance = family.derivatives(y[..., rows], coefficients @ own)
        residual *= weight
        score = score + inner(residual, own)
        information = information + inner(own * (weight * variance), own)
    return score, information


def firth(x: Floats, y: Floats, mass: Floats, size: Floats) -> Solution:
    """Maximize a logit's likelihood plus half the log determinant of its information.

    ``size`` is the number of rows, so that the weights have mean 1. Each step is
    Newton's for data in which every row gains h / 2 successes and h / 2
    failures, for its leverage h.
    """
    current = intercept_only(x, y, mass, LOGIT)
    solution = Solution(current.copy(), np.zeros(len(x), bool))
    draws = np.arange(len(x))
    for _ in range(_FIRTH_STEPS):
        predictor = current @ x
        residual, variance = LOGIT.derivatives(y, predictor)
        inverse = np.linalg.inv(_ridged(gram(x, mass * variance)))
        h = mass * variance * ((inverse @ x) * x).sum(axis=1, keepdims=True) / size
        score = inner(mass * residual + h * (0.5 - y + residual), x)
        step = _solve(gram(x, (mass + h) * variance), score)
        both = np.concatenate([y, 1 - y], axis=-1)
        both_mass = np.concatenate([mass + h / 2, h / 2], axis=-1)
        twice = (np.tile(predictor, 2), np.tile(step @ x, 2))
        current += step_length(both, both_mass, LOGIT, *twice) * step
        solution.coefficients[draws] = current
        going = inner(step, score)[:, 0, 0] >= _FIRTH_TOLERANCE
        if not going.any():
            break
        draws = draws[going]
        x, y, mass, size, current = (a[going] for a in (x, y, mass, size, current))
    return solution


def step_length(
    y: Floats, mass: Floats, family: Family, predictor: Floats, change: Floats
) -> Floats:
    """Halve each draw's step until its likelihood does not fall."""
    length = np.ones((len(y), 1, 1))
    # A Newton step that moves no predictor by more than 1 always climbs.
    doubtful = np.flatnonzero(magnitude(change) > 1)
    before = inner(family.loglike(y[doubtful], predictor[doubtful]), mass[doubtful])
    for _ in range(60):
        if not doubtful.size:
            break
        moved = predictor[doubtful] + length[doubtful] * change[doubtful]
        after = inner(family.loglike(y[doubtful], moved), mass[doubtful])
        fell = (after < before - 1e-13 * abs(before))[:, 0, 0]
        doubtful, before = doubtful[fell], before[fell]
        length[doubtful] /= 2
    return length


def _ridged(information: Floats) -> Floats:
    """Keep a matrix invertible where directions are unused or separated."""
    ridge = 1e-14 * np.einsum("bii->b", information) + 1e-200
    return information + ridge[:, None, None] * np.eye(information.shape[1])


def _solve(information: Floats, score: Floats) -> Floats:
    step = np.linalg.solve(_ridged(information), score.swapaxes(1, 2))
    return np.asarray(step, float).swapaxes(1, 2)
