"""See that an expression means the same in every partition.

In memory, whether text is read as numbers depends on the whole column. A partition
sees only its own values, so each reports how it read them.
"""

import ast
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ivrand.arrays import Ints
from ivrand.exceptions import DataError, FormulaError
from ivrand.formula import calls
from ivrand.formula.expressions import Expression, Operands, Use
from ivrand.formula.lexer import Factor
from ivrand.reading.formulas import Expressions
from ivrand.reading.table import Table

Kinds = frozenset[tuple[Factor, str, str]]  # a factor, a variable in it, and its kind
_TEXT = "O"


class WatchedTable(Table):
    """A table that remembers the kinds of the operands that it gave last."""

    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self.given: dict[str, str] = {}

    def readings(self, uses: dict[str, Use], rows: Ints | None) -> Iterator[Operands]:
        for operands in super().readings(uses, rows):
            self.given = {
                name: v.dtype.kind + (v.dt.unit if v.dtype.kind in "mM" else "")
                for name, v in operands.items()
            }
            yield operands


def refuse_unsafe(expression: Expression) -> None:
    """Refuse an expression whose result in one row may depend on the others."""
    text = expression.factor.text
    if expression.pools_rows:
        raise FormulaError(
            f"'{text}' may depend on other rows, so a Dask DataFrame's parts could "
            "disagree about it. Compute it as a column, with data.assign(), or write "
            "its means and cut points as numbers."
        )
    for call in _calls(expression, "to_datetime"):
        if not {keyword.arg for keyword in call.keywords} & {"format", "unit"}:
            raise FormulaError(
                f"In '{text}', each partition would guess the dates' format for "
                'itself. Give it, as in format="%d/%m/%Y" or format="ISO8601".'
            )


def keep_as_text(expressions: Expressions, kinds: Kinds) -> Expressions | None:
    """Read as text what any partition did. Return None if none read it otherwise."""
    split = [key for key, found in _mixed(kinds).items() if _TEXT in found]
    changed = dict(expressions)
    for factor, name in split:
        uses = changed[factor].uses
        uses = uses | {name: replace(uses[name], as_text=True)}
        changed[factor] = replace(changed[factor], uses=uses)
    return changed if split else None


def refuse_mixed(expressions: Expressions, kinds: Kinds) -> None:
    """Refuse a column whose type differs by partition, where that can matter."""
    for (factor, name), found in _mixed(kinds).items():
        expression = expressions[factor]
        casts = [ast.unparse(call) for call in _calls(expression, "astype")]
        is_time = any(kind[0] in "mM" for kind in found)
        if _TEXT in found or any(is_time or "str" in cast for cast in casts):
            raise DataError(
                f"The column {expression.uses[name].column!r} has different types in "
                f"different partitions, so they could disagree about '{factor.text}'. "
                "Give it one type, with data.astype()."
            )


def _mixed(kinds: Kinds) -> dict[tuple[Factor, str], set[str]]:
    found: dict[tuple[Factor, str], set[str]] = {}
    for factor, name, kind in kinds:
        found.setdefault((factor, name), set()).add(kind)
    return {key: each for key, each in found.items() if len(each) > 1}


def _calls(expression: Expression, name: str) -> list[ast.Call]:
    nodes = ast.walk(expression.tree) if expression.tree else ()
    return [n for n in nodes if isinstance(n, ast.Call) and calls.called(n) == name]
