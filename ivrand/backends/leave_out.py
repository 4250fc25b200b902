"""Each row's linear predictor, had its cluster been left out of the fit.

One Newton step from the full fit gives it, and is exact for least squares:
b(-c) = b - (A - A_c)^-1 g_c, for the information A, and cluster c's own
information A_c and score g_c.
"""

from collections.abc import Iterator

import numpy as np

from ivrand.arrays import Floats, Groups, Ints, end_to_end, gram
from ivrand.backends.basis import Basis

_LEVERAGE_ONE = 1 - 1e-8
_RIDGE = 1e-12
_BATCH = 2**18  # numbers handled at a time


def left_out_predictor(
    basis: Basis, coefficients: Floats, residuals: Floats, variance: Floats | None
) -> Floats:
    """Return the predictors. ``variance`` is the GLM's, or None for least squares."""
    arm, x = basis.arm, basis.x
    if variance is None:
        variance, scaled = np.ones_like(arm.mass), x
        information = np.eye(x.shape[1]) * basis.kept[:, None]
    else:
        information = gram(x, arm.mass * variance)
        values, vectors = np.linalg.eigh(information)
        values = np.maximum(values, 1e-14 * values[:, -1:] + 1e-200)
        scaled = (vectors / np.sqrt(values)[:, None]).swapaxes(1, 2) @ x

    curvature, scores = arm.mass * variance, arm.mass * residuals
    if arm.clusters is None:
        reach = arm.share * _squared_norms(scaled)
        shift = reach * residuals / np.maximum(1 - reach * variance, _RIDGE)
    else:
        shift = _cluster_shifts(arm.clusters, scaled, curvature, scores)
    predictor = coefficients @ x - shift

    for draw, rows, null in _sole_sources(basis):
        own = x[draw][:, rows]
        rest = information[draw] - (own * curvature[draw][:, rows]) @ own.T
        visible = np.eye(len(own)) - null @ null.T
        inverse = np.linalg.pinv(visible @ rest @ visible, _RIDGE, hermitian=True)
        refit = coefficients[draw].T - inverse @ own @ scores[draw][:, rows].T
        # The other rows leave the refit free along ``null``. Leaving those
        # directions out is the choice with the shortest whitened slopes.
        slopes = basis.transform[draw][:, 1:].T
        refit -= null @ np.linalg.lstsq(slopes @ null, slopes @ refit, rcond=None)[0]
        predictor[draw][:, rows] = refit.T @ own
    return predictor


def absorbed_correction(basis: Basis, fitted: Floats, residuals: Floats) -> Floats:
    """Return what leaving a row out of an absorbed least-squares fit adds to its miss.

    That is e h / (1 - h), for the absorbed residual e and h = leverage / (1 - h0). A
    row with h = 1 holds a slope alone, which goes with it: so its whole fitted value.
    """
    assert basis.h0 is not None
    h = basis.arm.share * _squared_norms(basis.x[:, 1:])
    h /= np.maximum(1 - basis.h0, _RIDGE)
    alone = h > _LEVERAGE_ONE
    return np.where(alone, fitted, residuals * h / np.where(alone, 1, 1 - h))


def _squared_norms(x: Floats) -> Floats:
    return np.einsum("bkm,bkm->bm", x, x)[:, None]


def _sole_sources(basis: Basis) -> Iterator[tuple[int, Ints, Floats]]:
    """Yield each cluster of leverage 1: its draw, rows, and the directions it holds.

    Leverages sum to k, so a draw has at most k candidates.
    """
    arm = basis.arm
    leverage = arm.totals(_squared_norms(basis.x)) * (arm.copies > 0)
    for draw, cluster in np.argwhere(leverage[:, 0] > _LEVERAGE_ONE):
        if arm.clusters is None:
            rows = np.array([cluster])
        else:
            rows = np.flatnonzero(arm.clusters.labels[draw] == cluster)
        own = basis.x[draw][:, rows] * np.sqrt(arm.mass[draw][:, rows])
        vectors, values, _ = np.linalg.svd(own, full_matrices=False)
        if values[0] ** 2 > _LEVERAGE_ONE:
            yield draw, rows, vectors[:, values**2 > _LEVERAGE_ONE]


def _cluster_shifts(
    clusters: Groups, x: Floats, curvature: Floats, scores: Floats
) -> Floats:
    """Return X_c (I - X_c' W_c X_c)^-1 X_c' s_c, for x scaled so that A = I."""
    draws, k, length = x.shape
    x, curvature, scores = (
        a.swapaxes(1, 2).reshape(draws * length, -1) for a in (x, curvature, scores)
    )
    shifts = np.zeros_like(scores)
    for rows, real in clusters_by_size(clusters, k):
        own = x[rows] * real[..., None]
        across, weighted = own.swapaxes(1, 2), own * curvature[rows]
        size = rows.shape[1]
        # The same matrix either way; invert in the smaller dimension.
        if size < k:
            system = (1 + _RIDGE) * np.eye(size) - own @ weighted.swapaxes(1, 2)
            shift = np.linalg.solve(system, own @ (across @ scores[rows]))
        else:
            system = (1 + _RIDGE) * np.eye(k) - across @ weighted
            shift = own @ np.linalg.solve(system, across @ scores[rows])
        shifts[rows[real]] = shift[real]
    return shifts.reshape(draws, length, -1).swapaxes(1, 2)


def clusters_by_size(
    clusters: Groups, k: int, least: int = 1
) -> Iterator[tuple[Ints, np.ndarray]]:
    """Yield batches of clusters of like size: their padded rows, and the real ones."""
    labels = end_to_end(clusters.labels, clusters.size, len(clusters.labels)).ravel()
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    sizes = sizes[sizes > 0]
    starts = np.cumsum(sizes) - sizes
    doublings = np.ceil(np.log2(sizes))
    for doubling in np.unique(doublings):
        alike = np.flatnonzero(doublings == doubling)
        slot = np.arange(sizes[alike].max())
        batch = max(1, _BATCH // (max(len(slot), least) * k))
        for first in range(0, len(alike), batch):
            chosen = alike[first : first + batch, None]
            real = slot < sizes[chosen]
            yield order[starts[chosen] + slot * real], real
