"""Deal clusters into folds for cross-fitting. Neither outcome nor uptake is seen."""

import numpy as np

from ivrand.arrays import Bools, Ints
from ivrand.designs.design import Design


def deal(design: Design, treated: Bools, folds: int, rng: np.random.Generator) -> Ints:
    """Return each row's fold, given which rows are in the assigned arm.

    The clusters of a cell go evenly into the folds. A block with a cell smaller than
    the number of folds goes into one fold whole.
    """
    layout = design.layout
    block, arm = layout.by_cluster(layout.block), layout.by_cluster(treated)
    keys, order = rng.random(len(block)), rng.permutation(layout.blocks.size)
    dealt = dealt_blocks(design, treated, folds)
    cell = 2 * block + arm
    sizes = np.bincount(cell)
    place = np.argsort(np.lexsort((keys, cell))) - (np.cumsum(sizes) - sizes)[cell]
    # Blocks start at different folds in turn, the whole ones first.
    start = np.argsort(np.lexsort((order, dealt)))
    fold = (start[block] + place * dealt[block]) % folds
    return fold if layout.cluster is None else fold[layout.cluster]


def dealt_blocks(design: Design, treated: Bools, folds: int) -> Bools:
    """Mark the blocks whose clusters are dealt out."""
    cells = Design.observed(design.layout, treated.astype(float)).cells
    return cells.min(axis=0) >= folds


def fewest_to_train(design: Design, treated: Bools, fold: Ints) -> int:
    """Count the clusters that the worst-served fold's model has to train on."""
    arm, fold = design.layout.by_cluster(treated), design.layout.by_cluster(fold)
    counts = [np.bincount(fold[arm == z], minlength=1) for z in (False, True)]
    return int(min(count.sum() - count.max() for count in counts))
