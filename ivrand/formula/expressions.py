"""Evaluate one expression of a formula on some rows of a table."""

import warnings
from dataclasses import dataclass
from types import CodeType
from typing import Any, Protocol

import numpy as np
import pandas as pd
import patsy.builtins

from ivrand.arrays import Bools, Floats, Ints, is_binary
from ivrand.exceptions import FormulaError, IVRandError
from ivrand.formula.lexer import Factor

_CONTRASTS = tuple(
    getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")
)


class Columns(Protocol):
    """What an expression needs of a table."""

    names: list[str]

    def __len__(self) -> int: ...
    def find(self, name: str) -> str | None: ...
    def column(self, name: str) -> pd.Series: ...
    def gaps(self, name: str) -> Bools: ...
    def as_numbers(self, name: str, text: pd.Series) -> Floats | None: ...
    def missing_column(self, name: str) -> FormulaError: ...


@dataclass(frozen=True)
class Categories:
    """What ``C()`` returns: values to be used as categories, whatever their type."""

    data: Any


def categories(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    """Stand in for patsy's C(). Its full-rank codings all give the same fit."""
    kind = contrast if isinstance(contrast, type) else type(contrast)
    if contrast is not None and kind not in _CONTRASTS:
        raise FormulaError(
            "C() takes only patsy's named contrasts, such as Treatment or Sum. "
            "Add the columns of your own contrast to the data."
        )
    return Categories(data)


def summand(values: Any) -> Any:
    """Make comparisons count in a sum. To NumPy, True + True is True."""
    is_boolean = getattr(getattr(values, "dtype", None), "kind", None) == "b"
    return values.astype(np.int64) if is_boolean else values


def _logical(values: Any) -> Any:
    """Make 0/1 numbers usable with |, & and ~."""
    if isinstance(values, pd.Series) and values.dtype.kind == "f":
        return values.astype(bool if is_binary(values.to_numpy()) else np.int64)
    return values


@dataclass(frozen=True)
class Use:
    """One mention of a column, and the form in which it is wanted there."""

    column: str
    as_stored: bool  # text stays text, and integers stay exact
    compared: bool  # float32 stays so, or 0.1 would not equal itself
    logical: bool


@dataclass(frozen=True)
class Expression:
    """A factor that is ready to be evaluated on some rows of a table."""

    factor: Factor
    table: Columns
    code: CodeType | None  # None for a bare column
    uses: dict[str, Use]  # by the variable that replaced the mention
    functions: dict[str, Any]
    required: tuple[str, ...]  # columns in which a gap makes the result missing
    pools_rows: bool

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""
        return list(dict.fromkeys(use.column for use in self.uses.values()))

    def evaluate(self, rows: Ints | None) -> tuple[Any, bool]:
        """Return the raw result, and whether NumPy met an invalid operation."""
        if self.code is None:
            return self._column(self.columns[0], rows), False
        names = {v: self._prepare(use, rows) for v, use in self.uses.items()}
        invalid: list[str] = []
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                np.errstate(invalid="call", call=lambda kind, _: invalid.append(kind)),
            ):
                return eval(self.code, {**self.functions, **names}), bool(invalid)
        except IVRandError:
            raise
        except Exception as error:
            raise FormulaError(
                f"The term '{self.factor.text}' could not be computed "
                f"({type(error).__name__}: {error}). Correct it, or compute it as a "
                "column of the data."
            ) from error

    def _column(self, name: str, rows: Ints | None) -> pd.Series:
        column = self.table.column(name)
        return column if rows is None else column.take(rows).reset_index(drop=True)

    def _prepare(self, use: Use, rows: Ints | None) -> pd.Series:
        """Return a copy, with numbers as floats so that nothing overflows."""
        values = self._column(use.column, rows)
        if values.dtype == object and not use.as_stored:
            numbers = self.table.as_numbers(use.column, values)
            values = values if numbers is None else pd.Series(numbers)
        if values.dtype.kind in "biuf":
            huge = values.dtype.kind in "iu" and values.abs().max() > 2**53
            if not (use.compared or (use.as_stored and huge)):
                values = values.astype(float)
        return _logical(values) if use.logical else values.copy()
