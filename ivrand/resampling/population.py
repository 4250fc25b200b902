"""A finite population, in which only the assignment is random."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ivrand.arrays import Floats, inner
from ivrand.designs.design import Design
from ivrand.designs.redraw import RandomDraws
from ivrand.estimands import Estimand
from ivrand.exceptions import DataError, IVRandError, counted, listing, plain
from ivrand.frontend.potential_outcomes import read_science
from ivrand.options import choose, estimand_for, fraction
from ivrand.resampling.imputation import complete
from ivrand.resampling.seeds import Seed, entropy_for

if TYPE_CHECKING:
    from ivrand.model import RandomizedIV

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
    weights : str or array, optional
        Sampling weights, all above zero, for the truth and every simulated fit.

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
        weights: Any = None,
    ) -> None:
        columns = {"d0": d0, "d1": d1, "y0": y0, "y1": y1}
        self._science = read_science(
            data, columns, blocks=blocks, clusters=clusters, weights=weights
        )

    @classmethod
    def from_model(
        cls, model: "RandomizedIV", *, impute: str = "draw", seed: Seed = None
    ) -> "Population":
        """Make a population like a real trial, by imputing what it did not show.

        It keeps the trial's rows, covariates, blocks, clusters and weights.

        Parameters
        ----------
        model : RandomizedIV
            The trial, as :func:`ivrand.iv` returns it.
        impute : {"draw", "threshold"}
            ``"draw"`` draws who complies, and gives them the effect that
            ``model.fit()`` estimates. A 0/1 outcome also keeps their two means; any
            other keeps only ``cate``. ``"threshold"`` takes 1 where an arm's logit
            exceeds 0.5, which overstates the gain from covariates.
        seed : int or Generator, optional
            Makes the draws repeatable.

        Examples
        --------
        >>> import ivrand
        >>> data = ivrand.datasets.vitamin_a()
        >>> model = ivrand.iv("died ~ received | assigned", data, freq_weights="count")
        >>> len(ivrand.Population.from_model(model, seed=0))
        23682
        """
        if not hasattr(model, "_whitened"):
            raise IVRandError(
                "from_model() needs what ivrand.iv() returns, not "
                f"{type(model).__name__}. For a result, pass result.model."
            )
        threshold = choose("impute", impute, ("draw", "threshold")) == "threshold"
        generator = np.random.default_rng(entropy_for("impute", seed))
        population = cls.__new__(cls)
        population._science = complete(
            model._trial, model._whitened, threshold, generator
        )
        return population

    def truth(self, estimand: str = "cate") -> float:
        """Return the estimand's value among this population's compliers."""
        science = self._science
        chosen = estimand_for(estimand, science.outcomes, "y")
        control, assigned = self._responses(chosen)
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
        return self._science.observe(draws(0, 1)[0])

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

    def _responses(self, estimand: Estimand) -> tuple[Floats, Floats]:
        """Return an estimand's responses under each arm."""
        science = self._science
        control, assigned = (
            estimand.responses(science.outcome_under(z), science.received[z])
            for z in (0, 1)
        )
        return control, assigned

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
                f"treated names {listing(sorted(unknown, key=str))}, which the "
                f"population lacks. Its blocks are {listing(labels)}."
            )
        return np.array([fraction(f"treated[{b!r}]", shares[b]) for b in labels])
