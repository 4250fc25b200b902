"""The lowest step: regress a response in an arm.

``fit()`` takes it with statsmodels. Resampling takes it with NumPy, for many
draws at once. Everything above this step is the same for both.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from ivrand.arrays import Floats, inner
from ivrand.backends import newton
from ivrand.backends.families import Family

# With a maximum to find, Newton's method rarely needs more steps than this.
_PATIENCE = 12
_STATSMODELS_FAMILIES = {"logit": families.Binomial, "poisson": families.Poisson}


@dataclass(frozen=True)
class Solver:
    """Two regressions of ``y`` on orthonormal ``x``, with weights ``mass``."""

    least_squares: Callable[[Floats, Floats, Floats], Floats]
    glm: Callable[[Floats, Floats, Floats, Family], newton.Solution]


def _project(x: Floats, y: Floats, mass: Floats) -> Floats:
    return inner(y * mass, x)


def _statsmodels_least_squares(x: Floats, y: Floats, mass: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore"):
        fit = WLS(y[0].T, x[0].T, weights=mass[0, 0], hasconst=False).fit()
    return fit.params.T.reshape(1, y.shape[1], x.shape[1])


def _statsmodels_glm(
    x: Floats, y: Floats, mass: Floats, family: Family
) -> newton.Solution:
    """Fit by statsmodels, unless the likelihood has no maximum that it can reach."""
    used = x[0].any(axis=1)
    coefficients = newton.intercept_only(x, y, mass, family)
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = GLM(
                y[0, 0],
                x[0, used].T,
                _STATSMODELS_FAMILIES[family.name](),
                var_weights=mass[0, 0],
            ).fit(
                coefficients[0, 0, used],
                method="newton",
                maxiter=_PATIENCE,
                tol=1e-6,
                ridge_factor=0,
            )
    except np.linalg.LinAlgError:
        return newton.maximize(x, y, mass, family)
    if not (fit.mle_retvals["converged"] and np.isfinite(fit.params).all()):
        return newton.maximize(x, y, mass, family)
    coefficients[0, 0, used] = fit.params
    return newton.Solution(coefficients, np.zeros(1, bool))


STATSMODELS = Solver(_statsmodels_least_squares, _statsmodels_glm)
BATCHED = Solver(_project, newton.maximize)
