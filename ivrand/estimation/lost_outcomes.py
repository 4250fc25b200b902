"""Weight for outcomes that are missing at random given arm, treatment and covariates.

In each arm, p is a logit of being observed (S), and m is least squares of the observed
outcomes. Every row is then analysed with the outcome m + S (Y - m) / p.
"""

from dataclasses import replace

import numpy as np

from ivrand.arrays import Bools, Floats, Groups, Ints, inner
from ivrand.backends.basis import whiten
from ivrand.backends.group_effects import GroupRegression
from ivrand.designs.design import renumber
from ivrand.exceptions import DataError, DataWarning, Note
from ivrand.phrases import counted
from ivrand.trial import ARMS, Trial

FLOOR = 0.05  # of p
LEAST_FOR_LEVEL = 20  # rows of a block in an arm, for an intercept of its own
_MOST_UNSEEN = 0.02  # the share of an arm that may be of a kind never observed


def reweigh(trial: Trial) -> Trial:
    """Replace an outcome that has gaps. Any other trial is left as it is."""
    lost, count = np.isnan(trial.outcome), trial.design.layout.count
    if not lost.any():
        return trial
    outcome, chance, pooled = np.empty(len(lost)), np.ones(len(lost)), False
    sizes = []
    for z in (0, 1):
        rows = np.flatnonzero(trial.assignment == z)
        gone, size = count[rows] @ lost[rows], count[rows].sum()
        sizes.append(f"{gone:,.0f} ({gone / size:.1%}) in the {ARMS[z]} arm")
        outcome[rows] = trial.outcome[rows]
        if gone:
            outcome[rows], chance[rows], small = _arm(trial, z, rows)
            pooled |= small
    notes: list[Note] = [
        f"Outcomes lost: {sizes[1]}, {sizes[0]}. Weighting keeps them in. It assumes "
        "that losing an outcome has nothing to do with its value, among rows alike in "
        "arm, treatment received and covariates. attrition_bounds() does without that."
    ]
    if pooled and trial.design.blocked:
        notes.append(
            f"Blocks with under {LEAST_FOR_LEVEL} rows in an arm are too small for "
            "intercepts in the models of lost outcomes, so losses must not depend on "
            "such a block, but through the covariates."
        )
    notes += _doubts(trial, lost, chance)
    return replace(trial, outcome=outcome, seen=trial.outcome).noting(notes)


def _arm(trial: Trial, z: int, rows: Ints) -> tuple[Floats, Floats, bool]:
    """Return an arm's new outcomes, its chances, and whether blocks were pooled."""
    layout, y = trial.design.layout.select(rows), trial.outcome[rows][None, None]
    seen, mass = ~np.isnan(y), layout.mass
    columns = np.vstack([trial.received[rows], trial.covariates.matrix[:, rows]])
    large = np.bincount(layout.block, layout.count) >= LEAST_FOR_LEVEL
    level = renumber(np.where(large[layout.block], layout.block + 1, 0))
    x = whiten(columns[None], layout, within_blocks=False).directions()
    model = GroupRegression(x, Groups(level[None], level.max() + 1))
    observed, k = layout.count @ seen[0, 0], x.shape[1] + model.groups.size
    if observed <= k:
        found = (
            f"only {counted(observed, 'observed outcome')}"
            if observed
            else "no observed outcome"
        )
        raise DataError(
            f"The {ARMS[z]} arm has {found} of '{trial.names.outcome}', and weighting "
            f"fits {counted(k, 'coefficient')} to them. Check the column"
            + ", or use fewer covariates" * bool(observed)
            + "."
        )
    anchor = y[seen][0]  # so that a constant stays exact
    y = np.where(seen, y - anchor, 0)
    fitted, reach = model.least_squares(y, mass * seen)
    own = mass / layout.count
    # A row that holds a coefficient alone is predicted by the others' mean.
    others = (inner(y, mass) - own * y) / (inner(seen * 1.0, mass) - own)
    h = own * reach
    m = np.where(
        seen, np.where(h < 1 - 1e-8, y - (y - fitted) / (1 - h), others), fitted
    )
    p = model.logit(seen * 1.0, mass)
    outcome = anchor + m + seen * (y - m) / np.maximum(p, FLOOR)
    return outcome[0, 0], p[0, 0], not large.all()


def _doubts(trial: Trial, lost: Bools, chance: Floats) -> list[Note]:
    layout, notes = trial.design.layout, list[Note]()
    remedy = "Report attrition_bounds() too."
    if floored := layout.count[~lost & (chance < FLOOR)].sum():
        notes.append(
            DataWarning(
                f"For {counted(floored, 'observed row')}, the chance of being observed "
                f"is below {FLOOR} and was raised to it, so the estimate leans on the "
                f"outcome's model. {remedy}"
            )
        )
    mass, never = layout.mass[0, 0], lost & (chance < 1e-4)
    for z, arm in enumerate(ARMS):
        rows = trial.assignment == z
        if (share := mass @ (rows & never) / (mass @ rows)) > _MOST_UNSEEN:
            notes.append(
                DataWarning(
                    f"{share:.0%} of the {arm} arm are of a kind, by treatment, block "
                    "or covariates, of which no outcome was observed. Their outcomes "
                    f"are extrapolated, and the interval does not show that. {remedy}"
                )
            )
    return notes
