"""Fill in the potential outcomes that a trial did not show."""

import numpy as np

from ivrand.analysis import fit_models
from ivrand.arrays import Bools, Floats, is_binary
from ivrand.exceptions import DataError
from ivrand.frontend.potential_outcomes import Science, science_of
from ivrand.frontend.trial import Trial
from ivrand.options import Options

_MOST_ROWS = 20_000_000
_NEIGHBOURS = 3  # on each side, among which an outcome that is not 0/1 is drawn


def complete(
    trial: Trial, covariates: Floats, threshold: bool, rng: np.random.Generator
) -> Science:
    """Keep what was observed, and take the rest from each arm's working model."""
    count, binary = trial.design.layout.count, is_binary(trial.outcome)
    if threshold and not binary:
        raise DataError(
            f"impute='threshold' needs a binary outcome, and '{trial.names.outcome}' "
            "is not. Use impute='draw'."
        )
    if count.sum() > max(_MOST_ROWS, len(count)):
        raise DataError(
            "A population holds every row, and these counts sum to "
            f"{count.sum():,.0f}, above the limit of {_MOST_ROWS:,}. Scale the counts "
            "down."
        )
    rows = np.repeat(np.arange(len(count)), count.astype(np.intp))
    options = Options(("ob",), "cate", "neyman", "gaussian", None, use_t=False)
    (mean0, p0), (mean1, p1) = (
        [fit.predictions[0, 0, rows] for fit in fits]
        for fits in fit_models(trial, covariates, options).generalized
    )
    y, d, assigned = (
        trial.outcome[rows],
        trial.received[rows],
        trial.assignment[rows] > 0,
    )

    def happens(chance: Floats) -> Bools:
        return chance > (0.5 if threshold else rng.random(len(rows)))

    if not threshold:
        # Given what the other arm showed. Then both arms keep their uptake.
        p0, p1 = p0 / np.maximum(p1, 1e-300), (p1 - p0) / np.maximum(1 - p0, 1e-300)
    d0 = np.where(assigned, d * happens(p0), d)
    d1 = np.where(assigned, d, np.maximum(d, happens(p1)))
    if not (d1 > d0).any():
        raise DataError(
            "The imputed population has no compliers. Use impute='draw', and check "
            "that the assignment raises uptake."
        )
    y0, y1 = (
        np.where(
            own | (d0 == d1), y, happens(mean) if binary else _match(y, mean, own, rng)
        )
        for own, mean in ((~assigned, mean0), (assigned, mean1))
    )
    return science_of(trial, rows, (d0, d1), (y0, y1))


def _match(y: Floats, mean: Floats, donors: Bools, rng: np.random.Generator) -> Floats:
    """Give each row the outcome of a donor with a like prediction.

    Unlike a prediction plus noise, this keeps counts whole and earnings positive.
    """
    pool = rng.permutation(np.flatnonzero(donors))
    pool = pool[np.argsort(mean[pool], kind="stable")]
    low = np.searchsorted(mean[pool], mean, "left") - _NEIGHBOURS
    high = np.searchsorted(mean[pool], mean, "right") + _NEIGHBOURS
    return y[pool[rng.integers(np.maximum(low, 0), np.minimum(high, len(pool)))]]
