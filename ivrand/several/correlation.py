"""The correlation of estimates whose rows, clusters or blocks overlap.

It is that of their variances' terms, each named by its cluster or block in the whole
trial. For two members, a block that is small in either gives both one centred term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ivrand.arrays import Bools, Floats, Ints
from ivrand.designs.covariance import Allocation, Errors
from ivrand.designs.design import any_row
from ivrand.trial import Places, Trial


@dataclass(frozen=True)
class Influence:
    """One estimate's terms, signed by their arm."""

    clusters: Ints
    terms: Floats  # of the clusters, and zero in small blocks
    blocks: Ints
    small: Bools
    differences: Floats  # of the arms' totals in each block
    squares: Floats  # of each block's clusters' terms


def influence_of(
    trial: Trial, allocation: Allocation, places: Places, errors: Errors, raw: bool
) -> Influence:
    """Name the terms of one response's errors. ``raw`` takes a regression's scores."""
    assert trial.origin
    layout, rows = trial.design.layout, trial.origin.positions
    clusters = layout.by_cluster(places.cluster[rows])
    if raw:
        pairs = zip(allocation.arms, errors.residuals, strict=True)
        own = totals = [arm.totals(e) for arm, e in pairs]
    elif allocation.sampling:
        own = totals = allocation.sampling.totals(errors.residuals, errors.gains)
    else:
        totals = allocation.terms.totals(errors.residuals)
        own = allocation.terms.of_clusters(totals)
    terms, sums = np.zeros((2, len(clusters)))
    for sign, arm, u, term in zip((-1, 1), allocation.arms, totals, own, strict=True):
        where = arm.rows[0] if arm.clusters is None else slice(None)
        terms[where] += sign * (term * np.sqrt(arm.copies))[0, 0]
        sums[where] += sign * (u * arm.copies)[0, 0]
    block, small = layout.by_cluster(layout.block), trial.design.small_blocks
    if layout.group is not None and places.group is not None:
        clusters = places.group[rows[any_row(layout.group)]]
        terms = np.bincount(layout.by_cluster(layout.group), sums).astype(float)
        if not raw:
            shares = np.bincount(layout.group, layout.mass[0, 0])
            terms = (terms - terms.mean()) / np.sqrt(1 - shares)
        none = np.zeros(0)
        return Influence(clusters, terms, none.astype(np.intp), none > 0, none, none)
    small = small & (layout.sampled or not raw)
    terms *= ~small[block]
    return Influence(
        clusters,
        terms,
        places.block[rows[any_row(layout.block)]],
        small,
        np.bincount(block, sums).astype(float),
        np.bincount(block, terms**2).astype(float),
    )


def correlation(members: Sequence[Influence]) -> Floats:
    """Return the nearest thing to their terms' correlations that is a valid matrix."""
    terms = _matrix([m.clusters for m in members], [m.terms for m in members])
    if terms.nnz > terms.shape[0] * terms.shape[1] / 4:
        dense = terms.toarray()
        products = dense @ dense.T
    else:
        products = (terms @ terms.T).toarray()
    squares = np.tile(np.diag(products)[:, None], len(members))
    if any(m.small.any() for m in members):
        products, squares = _with_small_blocks(members, products, squares)
    scale = np.sqrt(np.maximum(squares, 0))
    found = np.nan_to_num(products / (scale * scale.T), posinf=0, neginf=0)
    np.fill_diagonal(found, 1)
    values, vectors = np.linalg.eigh(found)
    found = (vectors * np.maximum(values, 0)) @ vectors.T
    scale = np.sqrt(np.diag(found))
    return (found + found.T) / (2 * np.outer(scale, scale))


def _with_small_blocks(
    members: Sequence[Influence], products: Floats, squares: Floats
) -> tuple[Floats, Floats]:
    """Return each pair's cross-product, and the first one's sum of squares.

    Entry (j, k) of each matrix sums over the blocks that are small in j or in k.
    """
    blocks = [m.blocks for m in members]
    small = _matrix(blocks, [m.small for m in members])
    ones = _matrix(blocks, [np.ones(len(b)) for b in blocks])
    delta = _matrix(blocks, [m.differences for m in members])

    def own(f: Any) -> Floats:
        inside = f.multiply(small)
        return inside.sum(axis=1)[:, None] + ((f - inside) @ small.T).toarray()

    def both(f: Any, g: Any) -> Floats:
        inside = f.multiply(small)
        return (inside @ g.T + (f - inside) @ g.multiply(small).T).toarray()

    n = own(ones)
    mean = np.where(n > 1, own(delta) / n, 0)
    factor = np.where(n > 1, n / (n - 1), 1)
    mixed = mean * both(ones, delta)
    centred = both(delta, delta) - mixed - mixed.T + mean * mean.T * both(ones, ones)
    given_up = own(_matrix(blocks, [m.squares for m in members]))
    return (
        products + np.sqrt(factor * factor.T) * centred,
        squares - given_up + factor * (own(delta.multiply(delta)) - n * mean**2),
    )


def _matrix(names: list[Ints], values: list[Any]) -> Any:
    """Put each member's values in a sparse row, at their names."""
    starts = np.cumsum([0, *map(len, names)])
    entries = np.concatenate(values).astype(float), np.concatenate(names), starts
    return sparse.csr_array(entries, (len(names), entries[1].max() + 1))
