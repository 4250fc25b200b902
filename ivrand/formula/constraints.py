"""Hypotheses about one coefficient, in the forms that statsmodels takes."""

from typing import Any

import numpy as np
import patsy

from ivrand.arrays import Floats
from ivrand.exceptions import IVRandError


def read_hypotheses(r_matrix: Any, name: str) -> tuple[Floats, Floats]:
    """Return r and q of each hypothesis r * coefficient = q."""
    try:
        found = patsy.DesignInfo([name]).linear_constraint(r_matrix)
        r, q = found.coefs[:, 0], found.constants[:, 0]
    except (patsy.PatsyError, TypeError, ValueError, ArithmeticError, LookupError):
        r = q = np.zeros(1)
    if not (np.isfinite(r + q).all() and r.all()):
        raise IVRandError(
            f"{r_matrix!r} is no hypothesis about {name!r}, the only coefficient. "
            f"Write one as {name + ' = 0.1'!r}."
        )
    return r, q
