"""A finite population, in which only the assignment is random."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arrays import Floats, inner
from ivrand.designs.design import Design
from ivrand.designs.redraw import RandomDraws
from ivrand.exceptions import DataError, IVRandError, counted, listing, plain
from ivrand.frontend.potential_outcomes import read_science
from ivrand.options import estimand_for, fraction
from ivrand.resampling.seeds import Seed, entropy_for

Shares = float | Mapping[Any, float]


class Population:
    """Rows whose treatment and outcome are known under both arms.

    Parameters
    ----------
    data : DataFrame
        The four columns named below, and any covariates.
    d0, d1 : str
        The treatment received under the control arm and under the assigned arm.
    y0, y1 : str
        The outcome without treatment and with it.
    blocks, clusters : optional
        The design by which it is assigned, as in :func:`ivrand.iv`.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"a": 0, "b": [1, 1, 1, 0], "u": 0, "v": [1, 1, 0, 1]})
    >>> population = Population(rows, d0="a", d1="b", y0="u", y1="v")
    >>> round(population.truth("cate"), 3)
    0.667
    >>> list(population.assign(seed=1))
    ['y', 'd', 'z']
    """

    def __init__(
        self,
        data: Any,
        *,
        d0: str,
        d1: str,
        y0: str,
        y1: str,
        blocks: Any = None,
        clusters: Any = None,
    ) -> None:
        columns = {"d0": d0, "d1": d1, "y0": y0, "y1": y1}
        self._science = read_science(data, columns, blocks=blocks, clusters=clusters)

    def truth(self, estimand: str = "cate") -> float:
        """Return the estimand's value among this population's compliers."""
        science = self._science
        chosen = estimand_for(estimand, self._outcomes(), "y")
        control, assigned = (
            chosen.responses(science.outcome_under(z), science.received[z])
            for z in (0, 1)
        )
        effects = inner(assigned - control, science.layout.mass)[..., 0]
        with np.errstate(all="ignore"):
            value = float(chosen.function.value(effects)[0])
        if not np.isfinite(value):
            raise DataError(
                f"'{chosen.name}' is undefined in this population, because a mean "
                "outcome of its compliers is 0 or 1. Use estimand='cate'."
            )
        return value + 0.0

    def assign(self, treated: Shares = 0.5, seed: Seed = None) -> pd.DataFrame:
        """Randomize once, and return the covariates with ``y``, ``d`` and ``z``.

        Parameters
        ----------
        treated : float or mapping
            The share of each block's rows, or clusters, to assign to treatment,
            rounded to a whole number. A mapping gives each block its own share.
        seed : int or Generator, optional
            Makes the assignment repeatable.
        """
        draws = RandomDraws(self._design(treated), entropy_for("assign", seed))
        return self._observe(draws(0, 1)[0])

    def __len__(self) -> int:
        return len(self._science.frame)

    def __repr__(self) -> str:
        science = self._science
        share = (science.received[1] - science.received[0]) @ science.layout.mass[0, 0]
        design = "".join(f", {k} {listing(v)}" for k, v in science.design_names.items())
        columns = listing(science.frame.columns) or "none"
        return (
            f"<Population: {counted(len(self), 'row')}, {share:.1%} compliers{design}; "
            f"columns {columns}>"
        )

    def _outcomes(self) -> Floats:
        return np.concatenate([self._science.outcome_under(z) for z in (0, 1)])

    def _observe(self, assignment: Floats) -> pd.DataFrame:
        science, assigned = self._science, assignment == 1
        return science.frame.assign(
            y=np.where(assigned, science.outcome_under(1), science.outcome_under(0)),
            d=np.where(assigned, *science.received[::-1]).astype(int),
            z=assigned.astype(int),
        )

    def _design(self, treated: Shares) -> Design:
        layout = self._science.layout
        sizes = layout.clusters_in_blocks()
        assigned = np.round(sizes * self._shares(treated))
        if (empty := np.flatnonzero((assigned == 0) | (assigned == sizes))).size:
            labels = self._science.block_labels()
            where = (
                f" in the blocks {listing(labels[b] for b in empty)}" if labels else ""
            )
            raise DataError(
                f"The share treated leaves an arm empty{where}. Each arm needs at "
                "least one row or cluster of every block: move the share towards 0.5, "
                "or merge small blocks."
            )
        return Design(layout, np.stack([sizes - assigned, assigned]))

    def _shares(self, treated: Shares) -> Floats | float:
        if not isinstance(treated, Mapping | pd.Series):
            return fraction("treated", treated)
        labels = self._science.block_labels()
        if not labels:
            raise IVRandError(
                "treated maps blocks to shares, but the population has no blocks. "
                "Give one share."
            )
        shares = {plain(label): share for label, share in treated.items()}
        if lacking := [label for label in labels if label not in shares]:
            raise IVRandError(
                f"treated needs a share for the blocks {listing(lacking)}."
            )
        if unknown := set(shares) - set(labels):
            raise IVRandError(
                f"treated names {listing(sorted(unknown, key=str))}, which "
                "the population "
                f"lacks. Its blocks are {listing(labels)}."
            )
        return np.array([fraction(f"treated[{b!r}]", shares[b]) for b in labels])
