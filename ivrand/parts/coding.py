"""Settle labels and categories once for all parts."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ivrand.arrays import Floats
from ivrand.exceptions import Note
from ivrand.formula.expressions import Expression
from ivrand.formula.lexer import Factor
from ivrand.parts.census import Census, Values
from ivrand.parts.partitions import Recipe
from ivrand.reading.coding import code_role, describe_comparison
from ivrand.reading.covariates import classify
from ivrand.reading.table import Table
from ivrand.reading.variables import Variable, compute, days
from ivrand.tallies import Tallied, text_of
from ivrand.trial import Levels


@dataclass(frozen=True)
class Coding:
    """How every part turns a variable into numbers."""

    numbers: dict[Any, float] | None = None  # of each label; None for a quantity
    labels: list[Any] | None = None  # if those numbers stand for categories

    def apply(self, column: pd.Series) -> Floats:
        """Return a partition's numbers, with NaN for a gap."""
        if self.numbers is not None:
            codes, found = pd.factorize(column)
            known = [self.numbers.get(value, np.nan) for value in found.tolist()]
            return np.array([*known, np.nan])[codes]
        if column.dtype.kind in "mM":
            return days(column)
        return pd.to_numeric(column, errors="coerce").to_numpy(float)


def settle(recipe: Recipe, census: Census) -> tuple[dict[Factor, Coding], list[Note]]:
    """Code each variable as the reader would have coded the whole column."""
    codings, notes = {}, list[Note]()
    roles = {factor: role for role, factor in recipe.formula.roles.items()}
    for factor, expression in recipe.expressions.items():
        found, role = census.values[factor], roles.get(factor)
        is_quantity = role in (None, "outcome") or (
            role == "treatment" and recipe.rules.dose
        )
        if found.kinds <= set("biuf") and is_quantity and not found.declared:
            codings[factor] = Coding()
            continue
        if found.kinds in ({"m"}, {"M"}) and not found.declared:
            column = pd.Series(np.zeros(1, f"{min(found.kinds)}8[s]"))
        else:
            column = found.column(factor.label)
        # Twice, as a column with a new value in every row looks like an id.
        twice = pd.concat([column, column], ignore_index=True)
        variable, labels = Variable(expression, twice, found.declared), None
        if role:
            numbers, said = code_role(role, variable, dose=recipe.rules.dose)
            notes += [note for note in said if not isinstance(text_of(note), Tallied)]
        else:
            remarks: list[str] = []
            values = classify(variable, remarks)
            numbers, labels = (
                (values.codes.astype(float), values.labels)
                if isinstance(values, Levels)
                else (values, None)
            )
            notes += remarks
        mapping = dict(zip(found.distinct or (), numbers.tolist(), strict=False))
        codings[factor] = Coding(
            mapping
            if found.distinct and (column.dtype.kind not in "mM" or labels)
            else None,
            labels,
        )
    for role, factor in recipe.formula.roles.items():
        notes += _compared_labels(role, recipe.expressions[factor], census)
    return codings, notes


def _compared_labels(role: str, expression: Expression, census: Census) -> list[str]:
    """Say which labels an expression such as ``I(arm == "Drug")`` put on each side."""
    name, *others = expression.columns
    found = census.values.get(name, Values())
    if others or not expression.tree or not found.distinct:
        return []
    ones, table = np.ones(len(found.distinct)), Table({name: found.column(name)})
    table.load([name])
    variable = compute(replace(expression, table=table), ones > 0, ones)
    if cast(pd.Series, variable.values).dtype.kind not in "biuf":
        return []
    return describe_comparison(
        role, variable, np.asarray(variable.values, float), ones > 0
    )
