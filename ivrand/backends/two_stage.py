"""Conventional regressions, with additive covariates, block effects and robust errors.

With one instrument, 2SLS is the ratio of the assignment's coefficients in two such
regressions. The delta method on their HC1 or CR1 covariance gives its usual error.
"""

import numpy as np

from ivrand.arrays import Floats, Groups, Ints, gram, inner, take
from ivrand.backends.adjusted import Adjusted
from ivrand.backends.basis import whiten
from ivrand.backends.engines import Engine
from ivrand.backends.working_models import WorkingModels
from ivrand.designs.covariance import Effects, Errors
from ivrand.designs.design import Layout


def two_stage(models: WorkingModels) -> Adjusted:
    """Return the reduced form and first stage of 2SLS."""
    problem, arms = models.problem, models.allocation.arms
    layout = problem.design.layout
    rows = np.concatenate([arm.rows for arm in arms], axis=-1)
    count = np.concatenate([arm.count for arm in arms], axis=-1)
    assignment = [np.full(arm.count.shape, z) for z, arm in enumerate(arms)]
    columns = np.concatenate(
        [np.concatenate(both, axis=-1) for both in (assignment, models.observed)],
        axis=1,
    )
    found, scores, _ = regress(
        layout, rows, count, columns, problem.covariates, models.engine
    )
    # As residuals, so that each row's signed a_i e_i is its score.
    control, assigned = np.split(scores, [arms[0].rows.shape[1]], axis=-1)
    errors = Errors([-control / arms[0].share, assigned / arms[1].share])
    return Adjusted(found.beyond_rounding(problem.magnitude), errors)


def regress(
    layout: Layout,
    rows: Ints,
    count: Floats,
    columns: Floats,
    covariates: Floats,
    engine: Engine,
) -> tuple[Effects, Floats, float]:
    """Regress the other ``columns`` on the first. They are given for these ``rows``.

    Return its coefficients, each row's scores, and the degrees of freedom.
    """
    weight = layout.weight[rows][:, None] / (layout.weight @ layout.count)
    mass = count * weight
    covariates = _orthonormal_within_blocks(covariates, layout)
    columns = columns - columns[..., :1]  # exactly zero for a constant
    blocks = Groups(layout.block[rows], layout.blocks.size)
    columns -= blocks.mean(columns, mass)
    if covariates.shape[1]:
        x = take(covariates, rows)
        columns -= engine.least_squares(x, columns, mass) @ x
    z, responses = columns[:, :1], columns[:, 1:]
    spread = inner(z * z, mass)
    # A regressor that the covariates determine has no coefficient.
    scale = np.where(spread > 1e-12, spread, np.nan) ** -0.5
    unit = z * np.nan_to_num(scale)
    effects = engine.least_squares(unit, responses, mass) * scale
    scores = (responses - effects * z) * (unit * scale * weight)

    n = layout.count.sum()
    df = spare = n - (1 + covariates.shape[1] + blocks.size)
    if layout.cluster is None:
        meat = inner(scores * count, scores) * n
    else:
        g = layout.cluster.max() + 1
        totals = Groups(layout.cluster[rows], g).sum(scores * count)
        meat, df = inner(totals, totals) * g / (g - 1) * (n - 1), g - 1
    covariance = meat / (spare if spare > 0 else np.nan)
    return Effects(effects[..., 0], covariance), scores, float(df)


def _orthonormal_within_blocks(covariates: Floats, layout: Layout) -> Floats:
    x = whiten(covariates, layout, within_blocks=True).directions()
    x = x - inner(x, layout.mass)
    variances, vectors = np.linalg.eigh(gram(x, layout.mass))
    return (vectors / np.sqrt(variances)[:, None]).swapaxes(1, 2) @ x
