"""Bind the names in an expression to columns and functions.

A name that stands for data is always a column. Only functions and modules come
from the caller. Column names and values never become code.
"""

import ast
import builtins
import inspect
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ivrand.exceptions import FormulaError
from ivrand.formula.expressions import Columns, Expression, Use, categories, summand
from ivrand.formula.lexer import Factor, quoted_name

# Calls that deal with gaps themselves, so that their rows need not be dropped.
_HANDLE_GAPS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_TAKE_TEXT = {"C", "to_numeric", "to_datetime", "to_timedelta", "Categorical"}
# Calls whose result for one row depends on how often the others occur.
_POOLING = {"bs", "cr", "cc", "qcut", "rank", "mean", "median", "quantile", "std"}
_POOLING |= {"percentile", "center", "standardize", "scale", "transform"}
_RESERVED = {"C": categories, "I": patsy.builtins.I}
_PROVIDED = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{"np": np, "numpy": np, "pd": pd, "pandas": pd},
}


def caller_names() -> Mapping[str, Any]:
    """Return the names that the nearest caller outside this package can see."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("ivrand."):
        frame = frame.f_back
    return {**frame.f_globals, **frame.f_locals} if frame else {}


def bind(factor: Factor, table: Columns, caller: Mapping[str, Any]) -> Expression:
    """Look up every name of a factor."""
    tree = ast.parse(factor.code, mode="eval")
    if (name := quoted_name(tree.body)) is not None:
        if (column := table.find(name)) is None:
            raise table.missing_column(name)
        use = Use(column, as_stored=True, compared=False, logical=False)
        return Expression(factor, table, None, {name: use}, {}, (column,), False)
    with warnings.catch_warnings(action="ignore"):
        return _Binder(factor, table, caller, tree).expression()


class _Binder(ast.NodeTransformer):
    """Replace each mention of a column by a variable of its own."""

    def __init__(
        self, factor: Factor, table: Columns, caller: Mapping[str, Any], tree: ast.AST
    ) -> None:
        self.factor, self.table, self.caller, self.tree = factor, table, caller, tree
        nodes = list(ast.walk(tree))
        self.parent = {c: node for node in nodes for c in ast.iter_child_nodes(node)}
        self.calls = {_called(node) for node in nodes}
        self.own_names = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id
            for node in nodes
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        self.has_text = any(
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and quoted_name(self.parent[node]) is None
            for node in nodes
        )
        self.uses: dict[str, Use] = {}
        self.functions: dict[str, Any] = {}
        self.guarded: set[str] = set()

    def expression(self) -> Expression:
        tree = ast.fix_missing_locations(self.visit(self.tree))
        text = self.factor.text
        if not self.uses:
            raise FormulaError(
                f"The term {text} uses no column of the data. To name a column, "
                "write it without quotes, or between backticks."
            )
        try:
            code = compile(tree, "<formula>", "eval")
        except SyntaxError as error:
            raise FormulaError(
                f"The term '{text}' cannot be read: {error.msg}. Correct it."
            ) from None
        columns = dict.fromkeys(use.column for use in self.uses.values())
        required = tuple(name for name in columns if name not in self.guarded)
        pools = bool(self.calls & _POOLING)
        return Expression(
            self.factor, self.table, code, self.uses, self.functions, required, pools
        )

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise FormulaError(
                f"In '{self.factor.text}', ^ means 'exclusive or' to Python. For a "
                f"power, write {self.factor.text.replace('^', '**')}."
            )
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            self.functions["_summand"] = summand
            node.left, node.right = (
                ast.Call(ast.Name("_summand", ast.Load()), [side], [])
                for side in (node.left, node.right)
            )
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        # Labels in the data are stripped, so those that they meet must be too.
        parent = self.parent[node]
        is_label = isinstance(parent, ast.Compare | ast.List | ast.Set | ast.Dict)
        if is_label and isinstance(node.value, str):
            return ast.Constant(node.value.strip())
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if (dotted := ast.unparse(node)) in self.table.names:
            raise FormulaError(f"The name {dotted!r} has a dot, which Python reads.")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := quoted_name(node)) is not None:
            return self._column(name, node)
        if isinstance(node.func, ast.Name) and node.func.id == "Q":
            raise FormulaError(
                f"In '{self.factor.text}', Q() needs a name in quotes: Q(\"my name\")."
            )
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name, parent = node.id, self.parent[node]
        if name in self.own_names:
            return node
        called = isinstance(parent, ast.Call) and parent.func is node
        if called or self.table.find(name) is None:
            if (function := self._function(name, called, parent)) is not None:
                self.functions[name] = function
                return node
            if called:
                hint = f"np.{name}" if hasattr(np, name) else "your own function"
                raise FormulaError(
                    f"There is no function {name!r}, as '{self.factor.text}' needs. "
                    f"Use {hint}, defined or imported where you call ivrand."
                )
        return self._column(name, node)

    def _function(self, name: str, called: bool, parent: ast.AST) -> Any:
        """Return the function or module of that name, and never data."""
        for scope in (_RESERVED, self.caller, _PROVIDED):
            found = scope.get(name)
            if isinstance(parent, ast.Attribute):
                is_data = hasattr(found, "__len__") or np.isscalar(found)
                is_method = _called(self.parent[parent]) == parent.attr
                usable = inspect.ismodule(found) or (is_method and not is_data)
            elif called:
                usable = callable(found)
            else:  # an argument such as Sum, float or the function given to map
                usable = callable(found) and _may_take_function(parent)
            if usable and found is not None:
                return found
        return None

    def _column(self, name: str, node: ast.AST) -> ast.Name:
        if (column := self.table.find(name)) is None:
            raise self.table.missing_column(name)
        parent = self.parent[node]
        if any(_called(above) in _HANDLE_GAPS for above in self._ancestors(node)):
            self.guarded.add(column)
        variable = f"_column_{len(self.uses)}"
        self.uses[variable] = Use(
            column,
            as_stored=self.has_text
            or _called(parent) in _TAKE_TEXT
            or getattr(parent, "attr", None) in ("str", "isna", "notna"),
            compared=isinstance(parent, ast.Compare),
            logical=isinstance(
                getattr(parent, "op", None), ast.BitOr | ast.BitAnd | ast.Invert
            ),
        )
        return ast.Name(variable, ast.Load())

    def _ancestors(self, node: ast.AST) -> Iterator[ast.AST]:
        while node in self.parent:
            node = self.parent[node]
            yield node


def _called(node: ast.AST) -> str | None:
    """Return the last part of the name of the function that a call calls."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name)):
            return name
    return None


def _may_take_function(node: ast.AST) -> bool:
    """Tell ``C(g, Sum)`` and ``x.map(f)`` from ``C(id)``, which means a column."""
    if isinstance(node, ast.Call):
        return len(node.args) > 1 or _called(node) in ("map", "apply", "astype", "pipe")
    return isinstance(node, ast.keyword)
