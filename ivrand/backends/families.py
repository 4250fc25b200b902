"""The logit and Poisson models, as functions of the linear predictor."""

from typing import Protocol

import numpy as np

from ivrand.arrays import Floats

# exp() of a predictor within this bound neither overflows nor turns subnormal.
_BOUND = 100.0


class Family(Protocol):
    """A generalized linear model with its canonical link."""

    name: str

    def link(self, mean: Floats) -> Floats:
        """Return the predictor that gives a mean."""

    def mean(self, predictor: Floats) -> Floats:
        """Return the mean at a predictor."""

    def variance(self, mean: Floats) -> Floats:
        """Return the variance at a mean."""

    def derivatives(self, y: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """Return the residual y - mean, and the variance."""

    def loglike(self, y: Floats, predictor: Floats) -> Floats:
        """Return each row's log-likelihood, up to a constant."""


def _exp(predictor: Floats, own: bool = False) -> Floats:
    """Return exp(), in the predictor's place if that is the caller's ``own``."""
    bounded = predictor.clip(-_BOUND, _BOUND, out=predictor if own else None)
    return np.exp(bounded, out=bounded)


class Logit:
    """The model of a 0/1 response."""

    name = "logit"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean / (1 - mean))

    def mean(self, predictor: Floats) -> Floats:
        odds = _exp(predictor)
        odds /= 1 + odds
        return odds

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def derivatives(self, y: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        # Through the chance of the value that was not seen, because 1 - mean
        # has no digits left where the data are separated.
        sign = 2 * y - 1
        miss = _exp(sign * predictor, own=True)
        miss += 1
        np.reciprocal(miss, out=miss)
        sign *= miss
        miss *= 1 - miss
        return sign, miss

    def loglike(self, y: Floats, predictor: Floats) -> Floats:
        return -np.logaddexp(0, (1 - 2 * y) * predictor)


class Poisson:
    """The log-linear model of a non-negative response, whole or not."""

    name = "poisson"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, predictor: Floats) -> Floats:
        return _exp(predictor)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def derivatives(self, y: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        mean = _exp(predictor)
        return y - mean, mean

    def loglike(self, y: Floats, predictor: Floats) -> Floats:
        return y * predictor - _exp(predictor)


LOGIT, POISSON = Logit(), Poisson()
# The models of a response that is not 0/1. None stands for least squares.
FAMILIES: dict[str, Family | None] = {"gaussian": None, "poisson": POISSON}
