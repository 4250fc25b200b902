"""Two-stage least squares, the conventional baseline.

With one instrument it is the ratio of the assignment's coefficients in two
regressions on the assignment, the covariates and block effects. The delta method
on their HC1 or CR1 covariance gives exactly the usual error of 2SLS.
"""

import numpy as np

from ivrand.arrays import Floats, Groups, gram, inner, take
from ivrand.backends.adjusted import Adjusted
from ivrand.backends.basis import whiten
from ivrand.backends.working_models import WorkingModels
from ivrand.designs.covariance import Effects, Errors


def two_stage(models: WorkingModels) -> Adjusted:
    """Return the reduced form and first stage of 2SLS."""
    layout, arms = models.problem.design.layout, models.allocation.arms
    rows = np.concatenate([arm.rows for arm in arms], axis=-1)
    count = np.concatenate([arm.count for arm in arms], axis=-1)
    weight = layout.weight[rows][:, None] / (layout.weight @ layout.count)
    mass = count * weight

    covariates = _orthonormal_within_blocks(models)
    assignment = [np.full(arm.count.shape, z) for z, arm in enumerate(arms)]
    columns = np.concatenate(
        [np.concatenate(both, axis=-1) for both in (assignment, models.observed)],
        axis=1,
    )
    columns -= columns[..., :1].copy()  # exactly zero for a constant
    blocks = Groups(layout.block[rows], layout.blocks.size)
    columns -= blocks.mean(columns, mass)
    if covariates.shape[1]:
        x = take(covariates, rows)
        columns -= models.engine.least_squares(x, columns, mass) @ x

    z, responses = columns[:, :1], columns[:, 1:]
    spread = inner(z * z, mass)
    # An assignment that the covariates determine has no coefficient.
    scale = np.where(spread > 1e-12, spread, np.nan) ** -0.5
    unit = z * np.nan_to_num(scale)
    effects = models.engine.least_squares(unit, responses, mass) * scale
    scores = (responses - effects * z) * (unit * scale * weight)

    n = layout.count.sum()
    spare = n - (1 + covariates.shape[1] + blocks.size)
    if layout.cluster is None:
        meat = inner(scores * count, scores) * n
    else:
        g = len(layout.cluster_copies)
        totals = Groups(layout.cluster[rows], g).sum(scores * count)
        meat = inner(totals, totals) * g / (g - 1) * (n - 1)
    found = Effects(effects[..., 0], meat / (spare if spare > 0 else np.nan))
    # As residuals, so that each row's signed a_i e_i is its score.
    control, assigned = np.split(scores, [arms[0].rows.shape[1]], axis=-1)
    errors = Errors([-control / arms[0].share, assigned / arms[1].share])
    return Adjusted(found.beyond_rounding(models.problem.magnitude), errors)


def _orthonormal_within_blocks(models: WorkingModels) -> Floats:
    layout = models.problem.design.layout
    x = whiten(models.problem.covariates, layout, within_blocks=True).directions()
    x = x - inner(x, layout.mass)
    variances, vectors = np.linalg.eigh(gram(x, layout.mass))
    return (vectors / np.sqrt(variances)[:, None]).swapaxes(1, 2) @ x
