"""Where the functions in a formula come from. Data never come from there."""

import builtins
import inspect
import sysconfig
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ivrand.formula.operators import categories

_RESERVED = {"C": categories, "I": patsy.builtins.I}
_PROVIDED = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{"np": np, "numpy": np, "pd": pd, "pandas": pd},
}
_PASS_ON = ("ivrand", "pandas", "polars")  # whose frames only hand a call on
_INSTALLED = (*(sysconfig.get_path(n) for n in ("stdlib", "purelib")), "<frozen")


def scopes() -> Iterator[Mapping[str, Any]]:
    """Yield the caller's names, those that are always there, then outer callers'."""
    yield _RESERVED
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASS_ON:
        frame = frame.f_back
    if frame:
        yield {**frame.f_globals, **frame.f_locals}
    yield _PROVIDED
    while frame and (frame := frame.f_back):
        if not frame.f_code.co_filename.startswith(_INSTALLED):
            yield {**frame.f_globals, **frame.f_locals}
