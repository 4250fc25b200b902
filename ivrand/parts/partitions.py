"""Evaluate the formula and the design on one partition, which may hold any rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arrays import Bools
from ivrand.exceptions import DataError, FormulaError
from ivrand.formula.expressions import Expression
from ivrand.formula.grammar import Formula
from ivrand.formula.lexer import Factor
from ivrand.parts.agreement import Kinds, WatchedTable, refuse_unsafe
from ivrand.reading.arguments import Arguments
from ivrand.reading.design_arguments import named_columns, read_arguments, resolve
from ivrand.reading.formulas import Expressions, read_formula
from ivrand.reading.rules import Rules
from ivrand.reading.sample import without
from ivrand.reading.table import Table
from ivrand.reading.variables import NoValueError, Variable, complete_rows, compute


@dataclass(frozen=True)
class Partition:
    """One partition's variables, for all its rows."""

    table: Table
    arguments: Arguments
    variables: dict[Factor, Variable]
    gaps: dict[str, Bools]  # for which a row is dropped
    complete: Bools
    kinds: Kinds


@dataclass(frozen=True)
class Recipe:
    """What to read, without any data."""

    formula: Formula
    expressions: Expressions
    rules: Rules
    design: dict[str, Any]  # the arguments that were given, by their columns' names
    columns: list[str]

    @classmethod
    def of(
        cls, text: str, data: Any, rules: Rules, design: Mapping[str, Any]
    ) -> "Recipe":
        """Read the formula against the columns, and refuse what parts cannot do."""
        table = Table(pd.DataFrame(columns=data.columns))
        formula, expressions = read_formula(text, table)
        given = {k: v for k, v in design.items() if v is not None and v is not False}
        if "freq_weights" in given:
            raise DataError(
                "freq_weights cannot be split into parts, as its rows are values of "
                "the outcome. A table of counts is small: pass data.compute()."
            )
        for argument, value in given.items():
            names = value if isinstance(value, list | tuple) else [value]
            if not all(isinstance(name, str | int | float) for name in names):
                raise DataError(
                    f"With a Dask DataFrame, {argument}= must name a column. Add one "
                    "with data.assign()."
                )
            if all(isinstance(name, str) for name in names):
                resolve(table, argument, value)  # to refuse a name that is no column
        for expression in expressions.values():
            refuse_unsafe(expression)
        used = [name for e in expressions.values() for name in e.columns]
        used = list(dict.fromkeys(used + named_columns(table, given)))
        for name in used:
            table.raw(name)  # which refuses a name that is there twice
        return cls(formula, expressions, rules, given, used)

    def read(self, frame: pd.DataFrame) -> Partition:
        """Evaluate on a partition that has rows."""
        table = WatchedTable(frame)
        arguments = read_arguments(table, **self.design)
        expressions = {
            f: replace(e, table=table, is_whole=False)
            for f, e in self.expressions.items()
        }
        needed, gaps = self.rules.needed(self.formula), arguments.gaps()
        usable = without(arguments.present, gaps)
        for factor in needed:
            usable &= complete_rows(expressions[factor])
        variables, kinds = {}, set[tuple[Factor, str, str]]()
        for factor, expression in expressions.items():
            table.given = {}
            variables[factor] = _evaluate(expression, usable)
            if table.given and not variables[factor].gaps.all():
                kinds |= {(factor, *pair) for pair in table.given.items()}
        gaps |= {factor.label: variables[factor].gaps for factor in needed}
        complete = without(usable, gaps)
        return Partition(table, arguments, variables, gaps, complete, frozenset(kinds))


def _evaluate(expression: Expression, usable: Bools) -> Variable:
    """Evaluate on all rows or, if some cannot be, on those that are not dropped."""
    ones, nothing = np.ones(len(usable)), pd.Series(np.full(len(usable), np.nan))
    try:
        try:
            variable = compute(expression, ones > 0, ones)
        except DataError:
            variable = compute(expression, usable, ones)
            variable = variable.take(np.where(usable, np.cumsum(usable) - 1, -1))
    except NoValueError:
        return Variable(expression, nothing)
    if not isinstance(variable.values, pd.Series):
        raise FormulaError(
            f"'{variable.text}' gives several columns. With a Dask DataFrame, write a "
            "term for each."
        )
    return variable
