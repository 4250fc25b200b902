"""Count what the partitions hold: kinds of values, labels and gaps."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from ivrand.arrays import calm
from ivrand.exceptions import DataError
from ivrand.formula.lexer import Factor
from ivrand.parts.agreement import Kinds
from ivrand.parts.partitions import Recipe
from ivrand.reading.columns import as_labels, clean
from ivrand.reading.covariates import MOST_COLUMNS
from ivrand.reading.design_arguments import GROUPING
from ivrand.reading.losses import by_column
from ivrand.reading.table import ONE_READER


@dataclass(frozen=True)
class Values:
    """What some partitions hold of one variable, in their complete rows."""

    kinds: frozenset[str] = frozenset()  # of NumPy, or "category"
    distinct: tuple | None = ()  # None if they are many, or were not looked at
    order: frozenset[tuple] = frozenset()  # of ordered categories
    declared: bool = False

    @classmethod
    def of(cls, column: pd.Series, declared: bool, listed: bool) -> "Values":
        """Describe a clean column. Numbers are ``listed`` only on request."""
        if column.isna().all():
            return cls()
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        kind, distinct = "category" if is_category else column.dtype.kind, None
        if listed or declared or column.dtype.kind == "O":
            found = column.dropna().unique()
            distinct = tuple(found.tolist()) if len(found) <= MOST_COLUMNS else None
        order = (
            tuple(column.cat.categories) if is_category and column.cat.ordered else ()
        )
        return cls(frozenset([kind]), distinct, frozenset([order]), declared)

    def __or__(self, other: "Values") -> "Values":
        distinct = None
        if self.distinct is not None and other.distinct is not None:
            distinct = tuple(dict.fromkeys(self.distinct + other.distinct))
        return Values(
            self.kinds | other.kinds,
            distinct if len(distinct or ()) <= MOST_COLUMNS else None,
            self.order | other.order,
            self.declared or other.declared,
        )

    def column(self, name: str) -> pd.Series:
        """Return the distinct values, as one column would have held them."""
        if self.distinct is None:
            raise DataError(
                f"'{name}' has over {MOST_COLUMNS:,} values, or text in only some "
                "partitions. If it is an id, leave it out. If it is a quantity, "
                "convert it with dask.dataframe.to_numeric; if a dose, pass dose=True."
            )
        values = pd.Series(self.distinct, dtype=object)
        if self.kinds != {"category"}:
            return (as_labels if self.declared else clean)(values, name)
        (order, *others) = self.order
        is_ordered = bool(order) and not others
        return pd.Series(
            pd.Categorical(values, order if is_ordered else None, is_ordered)
        )


@dataclass(frozen=True)
class Census:
    """What some partitions hold."""

    values: dict[Factor | str, Values]  # of each variable, and of a role's labels
    counts: Counter  # of rows and gaps
    names: dict[str, list[str]]  # behind the design arguments
    kinds: Kinds  # in which the expressions got their columns
    ids: frozenset[tuple[str, str]]  # each design column, with the types that it has

    def __or__(self, other: "Census") -> "Census":
        values = dict(self.values)
        for key, found in other.values.items():
            values[key] = values.get(key, Values()) | found
        return Census(
            values,
            self.counts + other.counts,
            self.names,
            self.kinds | other.kinds,
            self.ids | other.ids,
        )

    def id_types(self) -> dict[str, list[str]]:
        """Return each grouping argument's types: text, where partitions differ."""
        seen = Counter(name for name, _ in self.ids)
        types = {name: kind if seen[name] == 1 else "string" for name, kind in self.ids}
        grouping = {k: v for k, v in self.names.items() if k in GROUPING and v}
        return {k: [types[name] for name in v] for k, v in grouping.items()}


@calm
def count_partition(recipe: Recipe, frame: pd.DataFrame) -> Census | None:
    """Take the census of one partition."""
    if not len(frame):
        return None
    with ONE_READER:
        part, formula = recipe.read(frame), recipe.formula
        rows, values = part.complete, dict[Factor | str, Values]()
        coded = [formula.assignment, *[formula.treatment] * (not recipe.rules.dose)]
        for factor, variable in part.variables.items():
            column = cast(pd.Series, variable.values)
            own = ~variable.gaps if factor == formula.assignment else rows
            values[factor] = Values.of(column[own], variable.declared, factor in coded)
            if factor in formula.roles.values() and variable.expression.tree:
                name = variable.expression.columns[0]
                if (source := part.table.column(name)).dtype.kind == "O":
                    values[name] = Values.of(source[rows], False, True)
    present = part.arguments.present
    counts = Counter(by_column(part.gaps, present, part.arguments.count))
    counts.update(present=int(present.sum()), complete=int(rows.sum()))
    names = part.arguments.names
    ids = frozenset(
        (name, id_type(part.table.raw(name).dtype))
        for argument in GROUPING
        for name in names.get(argument, ())
    )
    return Census(values, counts, names, part.kinds, ids)


def id_type(dtype: Any) -> str:
    """Return the type in which a column of ids travels."""
    if dtype.kind == "f":
        return "float32" if dtype.itemsize == 4 else "float64"
    return {"i": "Int64", "u": "UInt64"}.get(dtype.kind, "string")
