"""Bring each column into one of a few plain types.

A clean column is a Series on a fresh index that holds NumPy numbers, dates,
durations, a categorical, or stripped text as objects. Blank text is missing.
"""

import contextlib
import datetime
import numbers
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from ivrand.exceptions import DataError

_SAS_ZERO = 2.0**-260  # what pandas makes of 0 in a SAS transport file


def repair(values: pd.Series) -> pd.Series:
    """Undo what file readers leave: byte order, SAS's zero and Stata's .a to .z."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and not dtype.isnative:
        native = values.to_numpy().astype(dtype.newbyteorder("="))
        values = pd.Series(native, values.index, name=values.name)
    if values.dtype == float and (zeros := values.to_numpy() == _SAS_ZERO).any():
        return values.mask(zeros, 0.0)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        plain = values.array.__arrow_array__().to_pandas()
        return plain.set_axis(values.index).rename(values.name)
    if isinstance(dtype, pd.CategoricalDtype):
        marks = [v for v in dtype.categories if isinstance(v, StataMissingValue)]
        return values.cat.remove_categories(marks) if marks else values
    if values.dtype == object and pd.api.types.infer_dtype(values).startswith("mixed"):
        cells = [np.nan if isinstance(v, StataMissingValue) else v for v in values]
        return pd.Series(cells, values.index, object, values.name)
    return values


def as_labels(values: pd.Series, name: str) -> pd.Series:
    """Clean a column of ids. Whole numbers stay exact: long ones collide as floats."""
    kind = pd.api.types.infer_dtype(values)
    if kind in ("integer", "decimal", "mixed-integer-float"):
        return values.reset_index(drop=True)
    return clean(values, name)


def clean(values: pd.Series, name: str) -> pd.Series:
    """Bring any stored column into one of the plain types."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _clean_categorical(values)
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return pd.Series(values.to_numpy(), copy=False)
    if isinstance(dtype, pd.PeriodDtype):
        return pd.Series(values.dt.to_timestamp().to_numpy())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return values.reset_index(drop=True)
    if dtype.kind in "biuf" and not isinstance(dtype, pd.SparseDtype):
        target = np.float32 if (dtype.kind, dtype.itemsize) == ("f", 4) else float
        return pd.Series(values.to_numpy(dtype=target, na_value=np.nan))
    return _clean_objects(values, name)


def _clean_categorical(values: pd.Series) -> pd.Series:
    labels = [_strip(level) for level in values.cat.categories]
    merged, levels = pd.factorize(pd.Series(labels, dtype=object))
    codes = np.append(merged, -1)[values.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(codes, levels, values.cat.ordered))


def _clean_objects(values: pd.Series, name: str) -> pd.Series:
    """Decide on the type from the distinct values."""
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"The column {name!r} holds values such as {values.dropna().iloc[0]!r}. "
            "Give one number or label in each row."
        ) from None
    levels = [_strip(level) for level in distinct.tolist()]
    kinds = set(map(type, levels)) - {type(None)}
    levels.append(None)  # where the code is -1

    if any(issubclass(kind, complex) for kind in kinds):
        raise DataError(f"The column {name!r} holds complex numbers. Give real ones.")
    if all(issubclass(kind, numbers.Number | np.bool_) for kind in kinds):
        typed = np.array([np.nan if v is None else float(v) for v in levels])
    elif all(issubclass(kind, datetime.date | np.datetime64) for kind in kinds):
        typed = pd.to_datetime(levels, utc=True, errors="coerce").tz_localize(None)
    elif all(issubclass(kind, datetime.timedelta) for kind in kinds):
        typed = pd.to_timedelta(levels)
    else:
        return pd.Series(_as_text(levels)[codes], dtype=object)
    return pd.Series(np.asarray(typed)[codes])


def _as_text(levels: list[Any]) -> np.ndarray:
    """Write values as text. A large ``read_csv`` mixes 7.0 and "7"."""
    spelling: dict[Any, str] = {
        v: str(int(v)) if float(v).is_integer() else str(v)
        for v in levels
        if isinstance(v, int | float | np.number) and not isinstance(v, bool)
    }

    def write(value: Any) -> Any:
        if spelling and not isinstance(value, bool):
            for read in (int, float) if isinstance(value, str) else (lambda v: v,):
                with contextlib.suppress(ValueError):
                    return spelling.get(read(value), str(value))
        return str(value)

    return np.array([np.nan if v is None else write(v) for v in levels], object)


def _strip(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    return (value.strip() or None) if isinstance(value, str) else value
