"""The exact variance, over assignments, of the arms' difference in known values.

Covariates are known in both arms, and so is attrition if the assignment does not
change it. No arm's own variance is needed, which a rare category would not show.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ivrand.arrays import Floats, Groups, gram
from ivrand.designs.design import Design


@dataclass(frozen=True)
class Imbalance:
    """The arms' differences t in weighted cluster totals, and their covariance V."""

    deviations: Floats  # (variables, clusters), from the mean total of the block
    contrast: Floats  # of one copy of each cluster
    copies: Floats
    covariance: Floats
    rounding: Floats  # a variance below this is none

    @classmethod
    def of(cls, design: Design, assignment: Floats, values: Floats) -> "Imbalance":
        """Compare the arms in ``values`` (1, variables, rows), of weighted mean 0."""
        layout, totals = design.layout, values
        weight = layout.weight / (layout.weight @ layout.count)
        copies, block = layout.cluster_copies, layout.by_cluster(layout.block)
        unit = 1.0  # a common weight is taken out, to spare a copy
        if layout.cluster is not None:
            clusters = Groups(layout.cluster[None], len(copies))
            totals = clusters.sum(values * (weight * layout.count))
        elif np.ptp(weight):
            totals = values * weight
        else:
            unit = weight[0]
        rounding = (
            1e-20 * unit**2 * np.einsum("ij,ij->i", totals[0], totals[0]) * copies.max()
        )
        treated = layout.by_cluster(assignment)
        if layout.chance is None:
            if design.blocked:
                blocks = Groups(block[None], design.cells.shape[1])
                totals = totals - blocks.mean(totals, copies[None, None])
            size = design.cells.sum(axis=0)
            own = block if design.blocked else 0
            p, finite = (design.cells[1] / size)[own], (size / (size - 1))[own]
        else:
            p, finite = layout.by_cluster(layout.chance), 1.0
        contrast, spread = np.where(treated, 1 / p, 1 / (p - 1)), finite / (p * (1 - p))
        covariance = gram(totals, (unit**2 * copies * spread)[None, None])[0]
        return cls(totals[0], unit * contrast, copies, covariance, rounding)

    @property
    def std_err(self) -> Floats:
        """Each difference's standard deviation over assignments."""
        variance = np.diagonal(self.covariance)
        return np.sqrt(variance * (variance > self.rounding))

    @property
    def scores(self) -> Floats:
        """Each difference over its standard deviation."""
        t, sd = self.deviations @ (self.contrast * self.copies), self.std_err
        return t / np.where(sd > 0, sd, np.inf)

    @property
    def pvalues(self) -> Floats:
        """Two-sided p-values of each difference."""
        return 2 * special.ndtr(-abs(self.scores))

    def joint_pvalue(self, most: float = np.inf) -> float:
        """Return Hansen and Bowers' (2008) test: t' V^+ t against chi-squared.

        Clusters that would add over ``most`` to it on their own are left out.
        """
        variances, vectors = np.linalg.eigh(self.covariance)
        kept = variances > max(
            self.rounding.max(initial=0), 1e-10 * variances.max(initial=0)
        )
        if not kept.any():
            return 1.0
        rotation = (vectors[:, kept] / np.sqrt(variances[kept])).T
        weights = self.contrast * self.copies
        if np.isfinite(most):
            own = ((rotation @ self.deviations) ** 2).sum(axis=0) * self.contrast**2
            weights = weights * (own <= most)
        statistic = ((rotation @ (self.deviations @ weights)) ** 2).sum()
        return float(special.chdtrc(kept.sum(), statistic))
