"""Check the options of a fit, and fill in their defaults. None is ever ignored."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivrand.arguments import choose
from ivrand.arrays import Floats, is_binary
from ivrand.backends.engines import ENGINES
from ivrand.backends.families import FAMILIES
from ivrand.backends.methods import METHODS, PAPER_METHODS
from ivrand.estimation.estimands import ALIASES, ESTIMANDS, Estimand
from ivrand.exceptions import DataError, IVRandError
from ivrand.phrases import listing

_FIT_OPTIONS = ("cov_type", "family", "penalty", "use_t", "interval", "engine")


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
    engine: str | None = None  # None leaves it to the size of the arms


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
        given = map(self.given.get, _FIT_OPTIONS)
        cov_type, family, penalty, use_t, interval, engine = given
        for name in methods:
            if estimand not in (METHODS[name].estimands or ESTIMANDS):
                raise IVRandError(
                    f"method={name!r} estimates only the difference 'cate', not "
                    f"{estimand!r}. Use one of {', '.join(map(repr, PAPER_METHODS))}."
                )
        if cov_type is not None and all(METHODS[m].own_error for m in methods):
            raise IVRandError(
                f"method={methods[0]!r} always uses its conventional error (HC1, or "
                f"CR1 with clusters), so cov_type={cov_type!r} does not apply. Leave "
                "it out."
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
        engine = None if engine is None else choose("engine", engine, ENGINES)
        return Options(
            methods, estimand, cov_type, family, penalty, use_t, interval, engine
        )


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
