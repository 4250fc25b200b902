"""From the share to be treated to a design."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arguments import fraction
from ivrand.arrays import Floats
from ivrand.designs.design import Design
from ivrand.exceptions import DataError, IVRandError
from ivrand.phrases import listing, plain
from ivrand.planning.science import Science

Shares = float | Mapping[Any, float]


def design_for(science: Science, treated: Shares) -> Design:
    """Round each block's share treated to whole rows or clusters."""
    layout = science.layout
    sizes = layout.clusters_in_blocks()
    assigned = np.round(sizes * _shares(science, treated))
    if (empty := np.flatnonzero((assigned == 0) | (assigned == sizes))).size:
        labels = science.block_labels
        where = f" in the blocks {listing(labels[b] for b in empty)}" if labels else ""
        raise DataError(
            f"The share treated leaves an arm empty{where}. Each arm needs at "
            "least one row or cluster of every block: move the share towards 0.5, "
            "or merge small blocks."
        )
    return Design(layout, np.stack([sizes - assigned, assigned]))


def _shares(science: Science, treated: Shares) -> Floats | float:
    if not isinstance(treated, Mapping | pd.Series):
        return fraction("treated", treated)
    labels = science.block_labels
    if not labels:
        raise IVRandError(
            "treated maps blocks to shares, but the population has no blocks. "
            "Give one share."
        )
    shares = {plain(label): share for label, share in treated.items()}
    if lacking := [label for label in labels if label not in shares]:
        raise IVRandError(f"treated needs a share for the blocks {listing(lacking)}.")
    if unknown := set(shares) - set(labels):
        raise IVRandError(
            f"treated names {listing(sorted(unknown, key=str))}, which the "
            f"population lacks. Its blocks are {listing(labels)}."
        )
    return np.array([fraction(f"treated[{b!r}]", shares[b]) for b in labels])
