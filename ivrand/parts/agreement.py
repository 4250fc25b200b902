"""See that an expression means the same in every partition.

In memory, whether text is read as numbers depends on the whole column. A partition
sees only its own values, so each reports how it read them.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ivrand.arrays import Ints
from ivrand.exceptions import DataError, FormulaError
from ivrand.formula import calls
from ivrand.formula.expressions import Expression, Operands, Use
from ivrand.formula.lexer import Factor
from ivrand.reading.formulas import Expressions
from ivrand.reading.table import Table

Kinds = frozenset[tuple[Factor, str, str]]  # a factor, a variable in it, and its kind
_TEXT, _LAST_RESORT = "text", "text, as numbers failed"
_NUMERIC = re.compile(r"\W*(np\.)?(u?int|float|bool|category)", re.IGNORECASE)


class WatchedTable(Table):
    """A table that remembers the kinds of the operands that it gave last."""

    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self.given: dict[str, str] = {}

    def readings(self, uses: dict[str, Use], rows: Ints | None) -> Iterator[Operands]:
        first: Operands = {}
        for operands in super().readings(uses, rows):
            first = first or operands
            self.given = {name: _kind(v, first[name]) for name, v in operands.items()}
            yield operands


def _kind(values: pd.Series, at_first: pd.Series) -> str:
    kind = values.dtype.kind
    if kind == "O":
        return _TEXT if at_first.dtype.kind == "O" else _LAST_RESORT
    return kind + (values.dt.unit if kind in "mM" else "")


def refuse_unsafe(expression: Expression) -> None:
    """Refuse an expression whose result in one row may depend on the others."""
    text = expression.factor.text
    if expression.pools_rows:
        raise FormulaError(
            f"'{text}' may depend on other rows, so a Dask DataFrame's parts could "
            "disagree about it. Compute it as a column, with data.assign(), or write "
            "its means and cut points as numbers."
        )
    if not all(isinstance(owner, ast.Name) for owner in _read_by_type(expression)):
        raise _by_type_error(text)
    for call in _calls(expression, "to_datetime"):
        if not {keyword.arg for keyword in call.keywords} & {"format", "unit"}:
            raise FormulaError(
                f"In '{text}', each partition would guess the dates' format for "
                'itself. Give it, as in format="%d/%m/%Y" or format="ISO8601".'
            )


def keep_as_text(expressions: Expressions, kinds: Kinds) -> Expressions | None:
    """Read as text what any partition did. Return None if none read it otherwise."""
    split = [key for key, found in _by_variable(kinds).items() if found > {_TEXT}]
    changed = dict(expressions)
    for factor, name in split:
        uses = changed[factor].uses
        uses = uses | {name: replace(uses[name], as_text=True)}
        changed[factor] = replace(changed[factor], uses=uses)
    return changed if split else None


def refuse_mixed(expressions: Expressions, kinds: Kinds) -> None:
    """Refuse a column whose type differs by partition, where that can matter."""
    for (factor, name), found in _by_variable(kinds).items():
        expression = expressions[factor]
        by_type = name in map(ast.unparse, _read_by_type(expression))
        is_time = any(kind[0] in "mM" for kind in found)
        matters = by_type or (is_time and _calls(expression, "astype"))
        if len(found) > 1 and (matters or found & {_TEXT, _LAST_RESORT}):
            raise DataError(
                f"The column {expression.uses[name].column!r} has different types in "
                f"different partitions, so they could disagree about '{factor.text}'. "
                "Give it one type, with data.astype()."
            )
        if is_time and by_type:  # pandas leaves out the hours if all are midnight
            raise _by_type_error(factor.text)


def _read_by_type(expression: Expression) -> list[ast.expr]:
    """List what is written as text or given to a function: 1 and 1.0 then differ."""
    return [
        call.func.value
        for call in _calls(expression, "astype") + _calls(expression, "map")
        if isinstance(call.func, ast.Attribute)
        for how in [*call.args, *(keyword.value for keyword in call.keywords)][:1]
        if not (isinstance(how, ast.Dict) or _NUMERIC.match(ast.unparse(how)))
    ]


def _by_type_error(text: str) -> FormulaError:
    return FormulaError(
        f"'{text}' converts values whose form may differ between a Dask DataFrame's "
        "partitions, as 1 and 1.0 do. Compare the values themselves, or compute it as "
        "a column, with data.assign()."
    )


def _by_variable(kinds: Kinds) -> dict[tuple[Factor, str], set[str]]:
    found: dict[tuple[Factor, str], set[str]] = {}
    for factor, name, kind in kinds:
        found.setdefault((factor, name), set()).add(kind)
    return found


def _calls(expression: Expression, name: str) -> list[ast.Call]:
    nodes = ast.walk(expression.tree) if expression.tree else ()
    return [n for n in nodes if isinstance(n, ast.Call) and calls.called(n) == name]
