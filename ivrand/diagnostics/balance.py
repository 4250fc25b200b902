"""Whether the arms are alike: in their covariates, and in who dropped out."""

import numpy as np
import pandas as pd
from scipy import special

from ivrand.arrays import Floats, Groups
from ivrand.designs.design import Design
from ivrand.diagnostics.contrasts import Contrasts, described_columns
from ivrand.exceptions import DataError
from ivrand.frontend.trial import Roster, Trial


def balance(trial: Trial, contrasts: Contrasts, whitened: Floats) -> pd.DataFrame:
    """Compare the arms' means of each covariate, and test them all at once."""
    index, x = described_columns(trial, "balance()")
    control, assigned = contrasts.means(x)
    squares = (x - np.where(trial.assignment, assigned[:, None], control[:, None])) ** 2
    pooled = np.sqrt(np.mean(contrasts.means(squares), axis=0))
    gap = contrasts.difference(x, x)
    columns = {
        "mean_assigned": assigned,
        "mean_control": control,
        "difference": gap.value,
        "std_err": gap.std_err,
        "std_difference": gap.value / np.where(pooled > 0, pooled, np.inf),
        "pvalue": gap.pvalue,
        "joint_pvalue": joint_pvalue(trial.design, trial.assignment, whitened),
    }
    return pd.DataFrame(columns, index)


def joint_pvalue(design: Design, assignment: Floats, whitened: Floats) -> float:
    """Return Hansen and Bowers' (2008) omnibus test: t' V^+ t against chi-squared.

    The vector t holds the arms' differences in weighted cluster totals. Covariates
    are known in both arms, so its covariance V over assignments is known exactly.
    """
    layout = design.layout
    totals = layout.centre(whitened, within_blocks=False) * layout.weight
    if layout.cluster is not None:
        clusters = Groups(layout.cluster[None], len(layout.cluster_copies))
        totals = clusters.sum(totals * layout.count)
    copies, block = layout.cluster_copies, layout.by_cluster(layout.block)
    blocks = Groups(block[None], design.cells.shape[1])
    deviations = (totals - blocks.mean(totals, copies[None, None]))[0]

    control, assigned = design.cells[:, block]
    size = control + assigned
    scale = size**2 / (control * assigned)
    t = deviations @ (copies * scale * layout.by_cluster(assignment))
    v = (deviations * (copies * scale * size / (size - 1))) @ deviations.T
    variances, vectors = np.linalg.eigh(v)
    kept = variances > 1e-10 * ((totals**2 @ copies).max(initial=0))
    statistic = ((t @ vectors[:, kept]) ** 2 / variances[kept]).sum()
    return float(special.chdtrc(kept.sum(), statistic)) if kept.any() else 1.0


def attrition(trial: Trial) -> pd.DataFrame:
    """Compare the arms' shares of rows without an outcome, and with any gap."""
    none = np.zeros(len(trial.assignment), bool)
    roster = trial.roster or Roster(trial.design.layout, trial.assignment, none, none)
    layout, z = roster.layout, roster.assignment
    if layout.cluster is not None and (layout.by_cluster(z)[layout.cluster] != z).any():
        raise DataError(
            "Among the rows with missing values, the assignment varies within a "
            "cluster. All rows of a cluster must be in the same arm: correct them."
        )
    gaps = np.stack([roster.no_outcome, roster.incomplete]).astype(float)
    contrasts = Contrasts.of(Design.observed(layout, z), z)
    control, assigned = contrasts.means(gaps)
    gap = contrasts.difference(gaps, gaps)
    columns = {
        "missing_assigned": (gaps @ (layout.count * z)).astype(int),
        "missing_control": (gaps @ (layout.count * (1 - z))).astype(int),
        "share_assigned": assigned,
        "share_control": control,
        "difference": gap.value,
        "std_err": gap.std_err,
        "pvalue": gap.pvalue,
    }
    return pd.DataFrame(columns, pd.Index(["outcome", "any variable"], name="missing"))
