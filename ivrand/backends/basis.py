"""Regressors without collinearity: whitened on the sample, then on each arm.

Whitening makes every result independent of units, column order and reference
levels, even where an arm cannot estimate some direction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ivrand.arrays import Bools, Floats, inner, magnitude, stretches
from ivrand.designs.arms import Arm
from ivrand.designs.covariance import Allocation
from ivrand.designs.design import Layout

CONSTANT = 1e-12  # a constant column's SD, relative to its largest magnitude
NULL = 1e-6  # a null direction's singular value, relative to the largest
NO_SPREAD = 1e-10  # an unusable direction's variance in an arm, of 1 overall


@dataclass(frozen=True)
class Whitened:
    """Columns turned into uncorrelated directions of mean 0 and variance 1."""

    values: Floats  # (draws, directions, rows), zero where not kept
    kept: Bools  # (draws, directions), with the kept ones last
    vectors: Floats  # (draws, columns, directions) of the correlation matrix
    constant: Bools  # (draws, columns)

    def directions(self) -> Floats:
        """Return the kept directions of a single draw."""
        return self.values[:, np.count_nonzero(~self.kept) :]

    def redundant(self) -> list[int]:
        """List the columns of a single draw that earlier columns determine."""
        null, columns = self.vectors[0][:, ~self.kept[0]], []
        for column in reversed(range(len(null))):
            loadings = null[column]
            if loadings.size and abs(loadings).max() > 1e-4:
                pivot = abs(loadings).argmax()
                null = null - np.outer(null[:, pivot], loadings / loadings[pivot])
                null = np.delete(null, pivot, axis=1)
                columns.append(column)
        return columns[::-1]


def whiten(
    columns: Floats, layout: Layout, within_blocks: bool, overwrite: bool = False
) -> Whitened:
    """Centre, scale and whiten columns on the whole sample."""
    frequency = (layout.count / layout.count.sum())[None, None]
    largest = magnitude(columns)
    if in_blocks := within_blocks and layout.blocks.size > 1:
        columns = layout.centre(columns, within_blocks)
    unit = np.where(largest > 0, largest, 1)[..., None]
    # A middling value, so that one pass loses no digits and a constant gives zero.
    few = np.sort(columns[..., :: max(1, columns.shape[-1] // 16)], axis=-1)
    shift = few[..., few.shape[-1] // 2, None]
    mean, covariance = _moments(lambda r: (columns[..., r] - shift) / unit, frequency)
    sd = np.sqrt(np.maximum(np.einsum("bii->bi", covariance), 0))
    constant = sd < CONSTANT
    scale = _reciprocal(sd, ~constant)
    variances, vectors = np.linalg.eigh(covariance * scale[:, None] * scale[..., None])
    kept = variances > NULL**2 * variances[:, -1:]
    rotation = vectors * scale[..., None] * _inverse_root(variances, kept)[:, None]
    values = columns if in_blocks or overwrite else np.empty(columns.shape)
    centre, rotation = shift + mean * unit, (rotation / unit).swapaxes(1, 2).copy()
    for rows in stretches(columns.shape[-1]):
        np.matmul(rotation, columns[..., rows] - centre, out=values[..., rows])
    return Whitened(values, kept, vectors, constant)


def _moments(read: Callable[[slice], Floats], mass: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance of values near 0, read a stretch at a time."""
    mean = products = np.zeros(())
    is_even = mass.min() == mass.max()
    for rows in stretches(mass.shape[-1]):
        values, weight = read(rows), mass[..., rows]
        mean = mean + inner(values, weight)
        products = products + inner(values if is_even else values * weight, values)
    return mean, products * (mass.max() if is_even else 1) - inner(mean, mean)


@dataclass(frozen=True)
class Basis:
    """An intercept and the usable directions, orthonormal within one arm."""

    arm: Arm
    x: Floats  # (draws, k, arm's rows), zero where not kept
    kept: Bools  # (draws, k)
    features: Floats  # (draws, k - 1, all rows), whitened on the sample
    transform: Floats  # (draws, k, k), such that x = transform @ [1, features]
    h0: Floats | None  # where blocks are absorbed; x is then made of absorbed features

    def predict(self, coefficients: Floats) -> Floats:
        """Return the linear predictor of all rows, for (draws, responses, k)."""
        original = coefficients @ self.transform
        predictor = original[..., 1:] @ self.features
        predictor += original[..., :1]
        return predictor


def bases_of(
    allocation: Allocation, features: Floats, least_variance: float = NO_SPREAD
) -> list[Basis]:
    """Leave out, in each arm, the directions that vary too little there."""
    arms, absorption = allocation.arms, allocation.absorption
    if absorption is None or not features.shape[1]:
        return [_basis(arm, None, features, None, least_variance) for arm in arms]
    absorbed = absorption.absorb([arm.take(features) for arm in arms])
    return [
        _basis(arm, own, features, h0, least_variance)
        for arm, own, h0 in zip(arms, absorbed, absorption.leverage, strict=True)
    ]


def _basis(
    arm: Arm,
    absorbed: Floats | None,
    features: Floats,
    h0: Floats | None,
    least_variance: float,
) -> Basis:
    (draws, rows), width = arm.rows.shape, features.shape[1]
    x = np.empty((draws, width + 1, rows))
    x[:, 0], own = 1, x[:, 1:]
    if absorbed is None and draws == 1:  # straight into place
        for source, target in zip(features[0], own[0], strict=True):
            source.take(arm.rows[0], out=target, mode="clip")
    else:
        own[:] = arm.take(features) if absorbed is None else absorbed
    mean, covariance = _moments(lambda some: own[..., some], arm.mass)
    variances, vectors = np.linalg.eigh(covariance)
    usable = variances >= least_variance
    rotation = (vectors * _inverse_root(variances, usable)[:, None]).swapaxes(1, 2)

    transform = np.zeros((draws, width + 1, width + 1))
    transform[:, 0, 0] = 1
    transform[:, 1:, :1], transform[:, 1:, 1:] = -rotation @ mean, rotation
    for some in stretches(rows):
        own[..., some] = transform[:, 1:] @ x[..., some]
    kept = np.column_stack([np.ones(draws, bool), usable])
    return Basis(arm, x, kept, features, transform, h0)


def _reciprocal(values: Floats, where: Bools) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=where)


def _inverse_root(variances: Floats, where: Bools) -> Floats:
    return np.sqrt(_reciprocal(variances, where))
