"""The forms in which an expression gets a column."""

import contextlib

import numpy as np
import pandas as pd

from ivrand.arrays import Bools, Ints
from ivrand.exceptions import DataError
from ivrand.formula.expressions import Use
from ivrand.formula.lexer import quote
from ivrand.reading.columns import clean
from ivrand.reading.text import read_numbers


def as_stored(values: pd.Series, gaps: Bools, rows: Ints | None) -> pd.Series:
    """Keep the user's type and values, but make room for arithmetic.

    Blank text becomes a gap, and numbers held as objects become numbers.
    """
    gaps = gaps if rows is None else gaps[rows]
    if values.dtype.kind in "OU" and (blank := gaps & values.notna().to_numpy()).any():
        values = values.mask(blank)
    if values.dtype == object:
        values = _typed(values)
    kind = values.dtype.kind
    if kind in "biuf" and not isinstance(values.dtype, np.dtype):
        if gaps.any():  # Arrow's NaN is no null, and its integers refuse to overflow
            whole = "UInt64" if _integers(values) == "uint64" else "Int64"
            nullable = {"b": "boolean", "f": "Float64"}
            return values.mask(gaps).astype(nullable.get(kind, whole))
        values = pd.Series(np.asarray(values), name=values.name)
    return values.astype(_integers(values)) if kind in "iu" else values


def with_numbers(values: pd.Series, use: Use) -> pd.Series:
    """Read text that is all numbers as numbers, unless it is used as text."""
    is_text = values.dtype.kind in "OU" and values.dtype.name != "category"
    if use.as_text or not is_text:
        return values
    text = clean(values, use.column)
    if text.dtype != object:
        return text.rename(values.name) if text.isna().all() else values
    try:
        numbers = read_numbers(text, use.column, quote(use.column))
    except DataError:
        if use.calculated:
            raise
        return values
    if numbers is None or np.nanmax(abs(numbers), initial=0) > 2**53:
        return values
    is_whole = not np.isnan(numbers).any() and not (numbers % 1).any()
    return pd.Series(numbers, name=values.name).astype(np.int64 if is_whole else float)


def plainest(values: pd.Series, use: Use) -> pd.Series:
    """Give a clean column the type that the most functions take."""
    if values.dtype.name == "category" and use.guarded:  # to be filled with anything
        return values.astype(object)
    if values.dtype.kind in "biu" and not values.gt(2**53).any():
        return values.astype(float)
    return with_numbers(values, use)


def _integers(values: pd.Series) -> str:
    is_vast = values.dtype.kind == "u" and values.gt(2**63 - 1).any()
    return "uint64" if is_vast else "int64"


def _typed(values: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(values)
    with contextlib.suppress(OverflowError, TypeError, ValueError):
        if kind in ("integer", "boolean"):
            return values.astype("Int64" if kind == "integer" else "boolean")
        if kind in ("floating", "mixed-integer-float", "decimal"):
            if kind == "decimal" and (values.dropna().abs() > 2**53).any():
                return values
            return clean(values, str(values.name)).rename(values.name)
    return values
