"""The lowest step: regress a response in an arm. Everything above is written once.

statsmodels fits one assignment. NumPy fits many at once, large arms, and what
statsmodels cannot solve.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS, WLS

from ivrand.arrays import Bools, Floats, inner
from ivrand.backends import newton
from ivrand.backends.families import Family

# With a maximum to find, Newton's method rarely needs half as many steps.
_PATIENCE = 20
_LAST_STEP = 1e-6  # convergence is quadratic, so this leaves an error of about 1e-12
_FAMILIES = {"logit": families.Binomial, "poisson": families.Poisson}


class UnsolvedError(Exception):
    """The likelihood has no maximum that statsmodels can reach."""


@dataclass(frozen=True)
class Engine:
    """Two regressions of ``y`` on orthonormal ``x``, with weights ``mass``."""

    name: str
    least_squares: Callable[[Floats, Floats, Floats], Floats]
    glm: Callable[[Floats, Floats, Floats, Family], newton.Solution]


def _project(x: Floats, y: Floats, mass: Floats) -> Floats:
    return inner(y * mass, x)


def _statsmodels_least_squares(x: Floats, y: Floats, mass: Floats) -> Floats:
    used, exog, weights = _rows_for_statsmodels(x, mass)
    coefficients = np.zeros((1, y.shape[1], len(used)))
    if used.any():
        if weights is None:
            model = OLS(y[0].T, exog, hasconst=False)
        else:
            model = WLS(y[0].T, exog, weights=weights, hasconst=False)
        coefficients[0][:, used] = model.fit(method="qr").params.T
    return coefficients


def _statsmodels_glm(
    x: Floats, y: Floats, mass: Floats, family: Family
) -> newton.Solution:
    used, exog, weights = _rows_for_statsmodels(x, mass)
    coefficients = newton.intercept_only(x, y, mass, family)
    model = GLM(
        y[0, 0], exog, _FAMILIES[family.name](), var_weights=weights, hasconst=False
    )
    try:
        # IRLS would warn of separation, and cannot be told not to.
        with np.errstate(all="ignore"):
            fit = model.fit(
                coefficients[0, 0, used],
                _PATIENCE,
                method="newton",
                tol=_LAST_STEP,
                cov_type="eim",
                optim_hessian="eim",
                ridge_factor=0,
                warn_convergence=False,
            )
    except np.linalg.LinAlgError:
        raise UnsolvedError from None
    # statsmodels also reports convergence when its steps vanish beside huge values.
    is_flat = abs(fit.mle_retvals["score"]) < 1e-8 * inner(y, mass)
    if not (fit.mle_retvals["converged"] and is_flat.all()):
        raise UnsolvedError
    coefficients[0, 0, used] = fit.params
    return newton.Solution(coefficients, np.zeros(1, bool))


def _rows_for_statsmodels(
    x: Floats, mass: Floats
) -> tuple[Bools, Floats, Floats | None]:
    """Return the directions in use, their rows, and weights of mean 1 if they vary."""
    used, weights = x[0].any(axis=1), mass[0, 0]
    exog = (x[0] if used.all() else x[0, used]).T
    return used, exog, weights / weights.mean() if np.ptp(weights) else None


STATSMODELS = Engine("statsmodels", _statsmodels_least_squares, _statsmodels_glm)
NUMPY = Engine("numpy", _project, newton.maximize)
ENGINES = {engine.name: engine for engine in (STATSMODELS, NUMPY)}
