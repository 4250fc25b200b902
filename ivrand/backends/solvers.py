"""The lowest step: regress a response in an arm.

``fit()`` takes it with statsmodels. Resampling takes it with NumPy, for many
draws at once. Everything above this step is the same for both.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from ivrand.arrays import Floats, inner
from ivrand.backends import newton
from ivrand.backends.families import Family

# With a maximum to find, Newton's method rarely needs more steps than this.
_PATIENCE = 12
_MANY_ROWS = 10_000
_STATSMODELS_FAMILIES = {"logit": families.Binomial, "poisson": families.Poisson}


@dataclass(frozen=True)
class Solver:
    """Two regressions of ``y`` on orthonormal ``x``, with weights ``mass``."""

    least_squares: Callable[[Floats, Floats, Floats], Floats]
    glm: Callable[[Floats, Floats, Floats, Family], newton.Solution]


def _project(x: Floats, y: Floats, mass: Floats) -> Floats:
    return inner(y * mass, x)


def _statsmodels_least_squares(x: Floats, y: Floats, mass: Floats) -> Floats:
    draws, k, rows = x.shape
    if rows > _MANY_ROWS:
        # statsmodels would spend most of the fit on an SVD of all the rows. As x is
        # orthonormal, these k rows have the same cross-products, and so the same fit.
        x, y, mass = np.eye(k)[None], _project(x, y, mass), np.ones((draws, 1, k))
    with warnings.catch_warnings(action="ignore"):
        fit = WLS(y[0].T, x[0].T, weights=mass[0, 0], hasconst=False).fit()
    return fit.params.T.reshape(1, y.shape[1], k)


class _CanonicalGLM(GLM):
    """A GLM without the work that full rank and a canonical link make needless."""

    def __init__(self, x: Floats, y: Floats, mass: Floats, family: Family) -> None:
        self._arguments = (x, y, mass, family)
        self._last: tuple[bytes, Floats, Floats] | None = None
        their_family = _STATSMODELS_FAMILIES[family.name]()
        super().__init__(
            y[0, 0], x[0].T, their_family, var_weights=mass[0, 0], hasconst=False
        )

    def initialize(self) -> None:
        self.wnobs, k = self.exog.shape
        self.df_model, self.df_resid = k - 1, self.wnobs - k

    def score(self, params: Floats, *_: Any, **__: Any) -> Floats:
        return self._derivatives(params)[0][0, 0]

    def hessian(self, params: Floats, *_: Any, **__: Any) -> Floats:
        return -self._derivatives(params)[1][0]

    def _derivatives(self, params: Floats) -> tuple[Floats, Floats]:
        """statsmodels asks for both at each point, and for some more than once."""
        if self._last is None or self._last[0] != params.tobytes():
            both = newton.derivatives(*self._arguments, params[None, None])
            self._last = (params.tobytes(), *both)
        return self._last[1:]


def _statsmodels_glm(
    x: Floats, y: Floats, mass: Floats, family: Family
) -> newton.Solution:
    """Fit by statsmodels, unless the likelihood has no maximum that it can reach."""
    used = x[0].any(axis=1)
    coefficients = newton.intercept_only(x, y, mass, family)
    try:
        with warnings.catch_warnings(action="ignore"):
            model = _CanonicalGLM(x if used.all() else x[:, used], y, mass, family)
            fit = model.fit(
                coefficients[0, 0, used], _PATIENCE, method="newton", ridge_factor=0
            )
            score = model.score(fit.params)
    except np.linalg.LinAlgError:
        return newton.maximize(x, y, mass, family)
    # statsmodels also reports convergence when its steps vanish beside huge values.
    if not (
        fit.mle_retvals["converged"] and (abs(score) < 1e-8 * inner(y, mass)).all()
    ):
        return newton.maximize(x, y, mass, family)
    coefficients[0, 0, used] = fit.params
    return newton.Solution(coefficients, np.zeros(1, bool))


STATSMODELS = Solver(_statsmodels_least_squares, _statsmodels_glm)
BATCHED = Solver(_project, newton.maximize)
