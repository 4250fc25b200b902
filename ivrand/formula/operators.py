"""What stands between an expression's operators and their operands.

Each step keeps pandas' meaning, but for a case in which that is never what was meant.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ivrand.exceptions import DataError, FormulaError
from ivrand.formula.lexer import quote

_CONTRASTS = tuple(
    getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")
)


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
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", None) != "b":
        return values
    return values.astype(np.int64 if isinstance(dtype, np.dtype) else "Int64")


def logical(values: Any) -> Any:
    """Make a column of 0 and 1 usable with |, & and ~."""
    if values.dtype.kind not in "iuf" or not values.dropna().isin([0, 1]).all():
        return values
    return values.astype("boolean" if values.hasnans else bool)


def booleans(values: Any) -> Any:
    """Give True and False their type. As objects, ~ makes them -2 and -1."""
    if not isinstance(values, pd.Series) or values.dtype != object:
        return values
    return values.astype(bool) if values.isin([0, 1]).all() else values


def only_logical(values: Any) -> Any:
    """Stand in for ``logical`` in a partition, which cannot see the whole column."""
    if (found := logical(values)).dtype.kind in "iuf":
        raise DataError(
            f"The column {values.name!r} has values other than 0 and 1, so a Dask "
            "DataFrame's partitions could disagree about |, & and ~. Compare it first, "
            f"as in ({quote(str(values.name))} == 1)."
        )
    return found


def stripped(values: Any) -> Any:
    """Take stray spaces off labels that are to be compared."""
    if not isinstance(values, pd.Series) or values.dtype.kind not in "OU":
        return values
    codes, levels = pd.factorize(values)
    labels = [v.strip() if isinstance(v, str) else v for v in levels]
    if labels == list(levels):
        return values
    tidy = pd.Series(np.array([*labels, np.nan], object)[codes], values.index, object)
    if isinstance(values.dtype, pd.CategoricalDtype):
        order = dict.fromkeys(stripped(pd.Series(values.cat.categories, dtype=object)))
        return tidy.astype(pd.CategoricalDtype(list(order), values.cat.ordered))
    return tidy


def selector(key: Any) -> Any:
    """Refuse ``y[control]`` for a 0/1 column, which pandas reads as rows 0 and 1."""
    is_numeric = isinstance(key, pd.Series) and key.dtype.kind in "iuf"
    if is_numeric and key.isin([0, 1]).all():
        raise FormulaError(
            "Between square brackets, pandas takes 0 and 1 for row labels. To pick "
            f"the rows in which a column is 1, write [{quote(str(key.name))} == 1]."
        )
    return key


STEPS = (summand, logical, booleans, stripped, selector)


class Guard(ast.NodeTransformer):
    """Put those steps into an expression, whose columns are these variables."""

    def __init__(self, variables: set[str]) -> None:
        self.variables = variables

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left, node.right = (
                _call(summand, node.left),
                _call(summand, node.right),
            )
        elif isinstance(node.op, ast.BitOr | ast.BitAnd):
            node.left, node.right = self._logical(node.left), self._logical(node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Invert):
            node.operand = self._logical(node.operand)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        node.left, *node.comparators = map(_label, (node.left, *node.comparators))
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        labels = [
            part
            for argument in node.args
            if isinstance(argument, ast.List | ast.Tuple | ast.Set | ast.Dict)
            for part in getattr(argument, "keys", None) or getattr(argument, "elts", [])
            if is_text(part)
        ]
        if labels and isinstance(node.func, ast.Attribute):  # as in isin and map
            for part in labels:
                _label(part)
            node.func.value = _call(stripped, node.func.value)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if getattr(node.slice, "id", None) in self.variables:
            node.slice = _call(selector, node.slice)
        return node

    def _logical(self, node: ast.expr) -> ast.expr:
        is_column = getattr(node, "id", None) in self.variables
        return _call(logical if is_column else booleans, node)


def is_text(node: Any) -> bool:
    """Tell whether a node is text in quotes."""
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _label(node: Any) -> ast.expr:
    if is_text(node):
        node.value = node.value.strip()
        return node
    return _call(stripped, node)


def _call(step: Callable, node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(f"_{step.__name__}", ast.Load()), [node], [])
