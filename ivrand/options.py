"""Check the options of a fit, and fill in their defaults. None is ever ignored."""

import numbers
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivrand.arrays import Floats, is_binary
from ivrand.backends.families import FAMILIES
from ivrand.backends.methods import METHODS, PAPER_METHODS
from ivrand.designs.design import Design
from ivrand.estimands import ALIASES, ESTIMANDS, Estimand
from ivrand.exceptions import DataError, IVRandError, listing

_FIT_OPTIONS = ("cov_type", "family", "penalty", "use_t", "interval")


@dataclass(frozen=True)
class Options:
    """The settled choices, for one or several methods."""

    methods: tuple[str, ...]
    estimand: str
    cov_type: str | None  # None leaves the choice to the data, as for use_t
    family: str
    penalty: str | None
    use_t: bool | None
    interval: str = "delta"


def choose(parameter: str, value: Any, allowed: Collection[str]) -> str:
    """Return one of the allowed values, given in any letter case."""
    if not isinstance(value, str) or value.strip().lower() not in allowed:
        raise IVRandError(
            f"{parameter} must be one of {', '.join(map(repr, allowed))}; "
            f"got {value!r}."
        )
    return value.strip().lower()


def finite(parameter: str, value: Any) -> float:
    """Return a finite number."""
    if not (_is_number(value) and abs(value) < np.inf):
        raise IVRandError(f"{parameter} must be a finite number; got {value!r}.")
    return float(value)


def fraction(parameter: str, value: Any, closed: str = "") -> float:
    """Return a number between 0 and 1. ``closed`` lists the ends that are allowed."""
    if not _is_number(value) or not (0 < value < 1 or value in map(int, closed)):
        ends = "(["["0" in closed] + "0, 1" + ")]"["1" in closed]
        raise IVRandError(f"{parameter} must be a number in {ends}; got {value!r}.")
    return float(value)


def whole(parameter: str, value: Any, least: int = 1) -> int:
    """Return a whole number that is not too small."""
    if not _is_number(value) or not (least <= value < np.inf and value == int(value)):
        raise IVRandError(
            f"{parameter} must be a whole number, {least} or more; got {value!r}."
        )
    return int(value)


def estimand_for(name: Any, outcome: Floats, label: str) -> Estimand:
    """Look up an estimand, and check that it has a meaning for this outcome."""
    name = choose("estimand", name, [*ESTIMANDS, *ALIASES])
    estimand = ESTIMANDS[ALIASES.get(name, name)]
    if estimand.needs == "binary" and not is_binary(outcome):
        raise DataError(
            f"An odds ratio needs a binary (0/1) outcome, and '{label}' runs from "
            f"{outcome.min():g} to {outcome.max():g}. Use estimand='cate' or 'mcate'."
        )
    if estimand.needs == "non-negative" and outcome.min() < 0:
        raise DataError(
            f"A ratio of means needs an outcome that is never negative, and '{label}' "
            f"goes down to {outcome.min():g}. Use estimand='cate'."
        )
    return estimand


@dataclass(frozen=True)
class Request:
    """The options as they were given, and the data that they must suit."""

    estimand: str
    given: dict[str, Any]
    outcome: Floats
    label: str  # the outcome's name
    design: Design

    def for_one(self, method: str | None, rank: int) -> Options:
        """Settle the options of ``fit()``."""
        if method is None:
            method = (
                "wald" if rank == 0 else "cob" if is_binary(self.outcome) else "ils"
            )
        method = choose("method", method, METHODS)
        return self._settle((method,))

    def for_several(self, methods: Iterable[str] | str | None) -> Options:
        """Settle the options of ``compare()`` and ``simulate()``."""
        if unknown := [name for name in self.given if name not in _FIT_OPTIONS]:
            raise IVRandError(
                f"There is no option {listing(unknown)}. Give the methods as methods=; "
                f"the options of each fit are {listing(_FIT_OPTIONS)}."
            )
        methods = PAPER_METHODS if methods is None else methods
        if isinstance(methods, str) or not isinstance(methods, Iterable):
            methods = [methods]
        names = dict.fromkeys(choose("method", name, METHODS) for name in methods)
        if not names:
            raise IVRandError(f"methods is empty. Choose from {listing(METHODS)}.")
        return self._settle(tuple(names))

    def _settle(self, methods: tuple[str, ...]) -> Options:
        estimand = estimand_for(self.estimand, self.outcome, self.label).name
        cov_type, family, penalty, use_t, interval = map(self.given.get, _FIT_OPTIONS)
        if "2sls" in methods and estimand != "cate":
            raise IVRandError(
                "method='2sls' estimates only the difference 'cate', not "
                f"{estimand!r}. Use one of {', '.join(map(repr, PAPER_METHODS))}."
            )
        if cov_type is not None and methods == ("2sls",):
            raise IVRandError(
                "method='2sls' always uses its conventional error (HC1, or CR1 with "
                f"clusters), so cov_type={cov_type!r} does not apply. Leave it out."
            )
        if cov_type is not None:
            cov_type = choose("cov_type", cov_type, ("neyman", "loo"))
        interval = "delta" if interval is None else interval
        interval = choose("interval", interval, ("delta", "fieller"))
        if interval == "fieller" and estimand == "odds_ratio":
            raise IVRandError(
                "'odds_ratio' is not a ratio of two ITT effects, so it has no Fieller "
                "set. Leave out interval, or use estimand='cate' or 'mcate'."
            )
        if family is not None:
            _need_glm("family", family, methods)
            family = _check_family(family, self.outcome, self.label)
        if penalty is not None:
            penalty = choose("penalty", penalty, ("firth",))
            _need_glm("penalty", penalty, methods)
        if not isinstance(use_t, bool | np.bool_ | None):
            raise IVRandError(f"use_t must be True, False or None; got {use_t!r}.")
        family = family or "gaussian"
        use_t = None if use_t is None else bool(use_t)
        return Options(methods, estimand, cov_type, family, penalty, use_t, interval)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _need_glm(parameter: str, value: str, methods: tuple[str, ...]) -> None:
    if all(METHODS[method].linear for method in methods):
        raise IVRandError(
            f"{parameter}={value!r} applies to the working models of 'ob' and 'cob', "
            f"and would do nothing for {listing(methods)}. Pass method='cob', or "
            f"leave out {parameter}."
        )


def _check_family(family: str, outcome: Floats, label: str) -> str:
    if is_binary(outcome):
        raise DataError(
            f"The outcome '{label}' is binary, so it is always modelled by a logit, "
            f"and family={family!r} would do nothing. Leave out family; for a linear "
            "model, use method='ils'."
        )
    family = choose("family", family, FAMILIES)
    if family == "poisson" and outcome.min() < 0:
        raise DataError(
            f"A Poisson model cannot predict negative values, and '{label}' goes down "
            f"to {outcome.min():g}. Use family='gaussian'."
        )
    return family
