"""A user's table, with each column in one of a few plain types.

A clean column is a Series on a fresh index that holds NumPy numbers, dates,
durations, a categorical, or stripped text as objects. Blank text is missing.
"""

import datetime
import difflib
import numbers
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arrays import Bools, Floats
from ivrand.exceptions import DataError, FormulaError
from ivrand.formula.lexer import quote
from ivrand.phrases import listing
from ivrand.reading.text import read_numbers


class Table:
    """Read-only access to the columns of a data frame, by name."""

    def __init__(self, data: Any) -> None:
        self.frame = as_frame(data)
        self.names = [str(name) for name in self.frame.columns]
        self._clean: dict[str, pd.Series] = {}
        self._gaps: dict[str, Bools] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: str) -> str | None:
        """Return the exact name of the one column that a name can mean.

        Python normalizes the names that it parses, and files pad them with spaces.
        """
        if name in self.names:
            return name
        wanted = unicodedata.normalize("NFKC", name)
        alike = {
            n for n in self.names if unicodedata.normalize("NFKC", n).strip() == wanted
        }
        return alike.pop() if len(alike) == 1 else None

    def raw(self, name: str) -> pd.Series:
        """Return a column as the user stored it."""
        if self.names.count(name) > 1:
            raise DataError(
                f"The data have {self.names.count(name)} columns named {name!r}. "
                "Rename or drop all but one."
            )
        return self.frame.iloc[:, self.names.index(name)]

    def column(self, name: str) -> pd.Series:
        """Return a column cleaned. It may share memory with the user's frame."""
        if name not in self._clean:
            self._clean[name] = clean(self.raw(name), name)
        return self._clean[name]

    def gaps(self, name: str) -> Bools:
        """Mark the rows in which a column is missing."""
        if name not in self._gaps:
            self._gaps[name] = pd.isna(self.column(name).array)
        return self._gaps[name]

    def as_numbers(self, name: str, text: pd.Series) -> Floats | None:
        """Read some of a column's text as numbers, unless it holds labels."""
        return read_numbers(text, name, quote(name))

    def advice(self, name: str) -> str:
        """Say what to write in place of a name that is no column."""
        if name in map(str, self.frame.index.names):
            return "It is in the index: pass data.reset_index()."
        folded = {n.strip().casefold(): n for n in self.names}
        near = difflib.get_close_matches(name.casefold(), folded, n=3)
        if near:
            return f"Did you mean {' or '.join(quote(folded[n]) for n in near)}?"
        if any(name in n and set(n) & set(";\t,") for n in self.names):
            return (
                f"The header {self.names[0]!r} was not split into columns: give "
                "the file's separator, as in pd.read_csv(..., sep=';')."
            )
        if sum(n.startswith(("Unnamed: ", "sep=")) for n in self.names) * 2 >= len(
            folded
        ):
            return (
                f"The columns are {listing(self.names)}. If the file has lines above "
                "its header, read it with skiprows=."
            )
        return f"The columns are {listing(self.names, most=12)}."

    def shift_note(self) -> str:
        """Point out what pandas makes of a file whose rows end in a separator."""
        index = self.frame.index
        if isinstance(index, pd.RangeIndex) or any(index.names) or not self.names:
            return ""
        if (
            self.names[-1].startswith("Unnamed: ")
            or self.frame.iloc[:, -1].notna().any()
        ):
            return ""
        return (
            f"The last column, {self.names[-1]!r}, is empty. If the file's rows end in "
            "a separator, pandas has shifted every column: read it with "
            "index_col=False."
        )

    def missing_column(self, name: str) -> FormulaError:
        """Return the error for a name in the formula that is no column."""
        return FormulaError(f"The data have no column {name!r}. {self.advice(name)}")


def as_frame(data: Any) -> pd.DataFrame:
    """Accept a DataFrame, a table with ``to_pandas()``, or a dict of columns."""
    if hasattr(data, "to_pandas") and not isinstance(data, pd.DataFrame):
        try:
            data = data.to_pandas()
        except ImportError:  # polars converts through pyarrow, if it is there
            data = data.to_dict(as_series=False)
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(
                f"The data are no table: {error}. Give columns of equal length."
            ) from None
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            "The data must be a pandas DataFrame, or a table with to_pandas(), "
            f"not {type(data).__name__}."
        )
    if len(data) == 0:
        raise DataError("The data have no rows. Check the filter that made them.")
    return data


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
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        return _clean_categorical(values.array.__arrow_array__().to_pandas())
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
            f"The column {name!r} holds values such as {values.iloc[0]!r}. Give one "
            "number or label in each row."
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
        text = np.array([np.nan if v is None else str(v) for v in levels], object)
        return pd.Series(text[codes], dtype=object)
    return pd.Series(np.asarray(typed)[codes])


def _strip(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    return (value.strip() or None) if isinstance(value, str) else value
