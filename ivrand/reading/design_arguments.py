"""Read blocks, clusters and weights, and check the assignment against them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arrays import Bools, Floats, Ints
from ivrand.designs.design import Layout, any_row, renumber
from ivrand.exceptions import DataError, DataWarning, IVRandError, Note
from ivrand.phrases import counted, listing, plain
from ivrand.reading.columns import as_labels, clean, repair
from ivrand.reading.suspects import doubt_ids
from ivrand.reading.table import Table
from ivrand.reading.text import read_numbers, spelt_apart
from ivrand.reading.variables import refuse_infinite
from ivrand.trial import Places


@dataclass(frozen=True)
class Labels:
    """Group labels from one or more columns."""

    codes: Ints  # of each row, or -1 for a gap
    columns: list[pd.Series]

    def label(self, row: int) -> Any:
        """Return the label of a row's group: a tuple, if from several columns."""
        parts = tuple(plain(column.iloc[row]) for column in self.columns)
        return parts if len(parts) > 1 else parts[0]

    def take(self, rows: Ints) -> "Labels":
        """Keep some rows, and number their groups as they come."""
        codes = self.codes[rows]
        codes = np.where(codes < 0, -1, pd.factorize(codes)[0])
        return Labels(codes, [column.take(rows) for column in self.columns])

    def describe(self, rows: Ints) -> str:
        """List the groups of some rows, one row a group."""
        return listing(map(self.label, rows), total=len(rows), most=10)


@dataclass(frozen=True)
class Arguments:
    """The design arguments, for every row of the user's table."""

    blocks: Labels | None
    clusters: Labels | None
    weight: Floats
    count: Floats
    names: dict[str, list[str]]  # of the columns behind each argument given

    def gaps(self) -> dict[str, Bools]:
        """Mark the rows in which each argument is missing, by its name."""
        gaps = {"weights": np.isnan(self.weight), "freq_weights": np.isnan(self.count)}
        for argument in ("blocks", "clusters"):
            if labels := getattr(self, argument):
                gaps[argument] = labels.codes < 0
        return {", ".join(names): gaps[arg] for arg, names in self.names.items()}

    def layout(self, kept: Bools) -> Layout:
        """Lay out the kept rows. Cluster ids count within a block."""
        block: Ints = np.zeros(np.count_nonzero(kept), np.intp)
        if self.blocks:
            block = renumber(self.blocks.codes[kept])
        cluster = cross(block, self.clusters.codes[kept]) if self.clusters else None
        # Only ratios of weights matter, and their squares must not overflow.
        weight = self.weight[kept] / self.weight[kept].max()
        return Layout(block, cluster, weight, self.count[kept])

    def places(self) -> Places:
        """Number the blocks and clusters of all rows."""
        rows = np.arange(len(self.count))
        block = self.blocks.codes if self.blocks else rows * 0
        return Places(
            block, cross(block, self.clusters.codes) if self.clusters else rows
        )

    def take(self, rows: Ints) -> "Arguments":
        """Return them as if the table had only some rows."""
        blocks, clusters = (v and v.take(rows) for v in (self.blocks, self.clusters))
        return Arguments(
            blocks, clusters, self.weight[rows], self.count[rows], self.names
        )

    def doubts(self) -> list[Note]:
        """Say which groups may have been merged, or split by their spelling."""
        found: list[Note] = []
        for argument in ("blocks", "clusters"):
            columns = labels.columns if (labels := getattr(self, argument)) else []
            for name, column in zip(self.names.get(argument, []), columns, strict=True):
                found += doubt_ids(column, name)
                if column.dtype.kind == "O" and (alike := spelt_apart(column.unique())):
                    found.append(
                        DataWarning(
                            f"Among the {argument}, {listing(alike)} differ only in "
                            "case or a decimal point, and count as different. If they "
                            "are the same, spell them alike."
                        )
                    )
        return found


def named_columns(table: Table, arguments: Mapping[str, Any]) -> list[str]:
    """List the columns that design arguments name."""
    names = []
    for value in arguments.values():
        listed = (
            value if isinstance(value, list | tuple) and len(value) < 50 else [value]
        )
        names += [table.find(str(name)) for name in listed if np.isscalar(name)]
    return [name for name in names if name is not None]


def read_arguments(
    table: Table,
    blocks: Any = None,
    clusters: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
) -> Arguments:
    """Resolve each argument, given as a column's name or as values."""
    given = {
        "blocks": blocks,
        "clusters": clusters,
        "weights": weights,
        "freq_weights": freq_weights,
    }
    columns = {k: resolve(table, k, v) for k, v in given.items() if v is not None}
    groups = {k: _labels(columns[k]) for k in ("blocks", "clusters") if k in columns}
    weight, count = (
        _weights(argument, columns[argument])
        if argument in columns
        else np.ones(len(table))
        for argument in ("weights", "freq_weights")
    )
    names = {argument: list(named) for argument, named in columns.items()}
    return Arguments(groups.get("blocks"), groups.get("clusters"), weight, count, names)


def refuse_split_clusters(
    arguments: Arguments, kept: Bools, assignment: Floats
) -> None:
    """Check that each cluster lies in one arm."""
    if arguments.clusters is None:
        return
    cluster = arguments.layout(kept).cluster
    assert cluster is not None
    treated = np.bincount(cluster, assignment[kept]) / np.bincount(cluster)
    if (split := np.flatnonzero(treated % 1)).size:
        rows = np.flatnonzero(kept)[any_row(cluster)[split]]
        raise DataError(
            f"The assignment varies within {counted(len(rows), 'cluster')} of "
            f"{listing(arguments.names['clusters'])}: "
            f"{arguments.clusters.describe(rows)}. "
            "All rows of a cluster must be in the same arm. If rows were randomized "
            "within these groups, pass them as blocks= instead."
        )


def one_armed_blocks(arguments: Arguments, kept: Bools, assignment: Floats) -> Bools:
    """Mark the kept rows whose block has no kept row in the other arm."""
    lone = np.zeros(len(kept), bool)
    if arguments.blocks is not None:
        block = renumber(arguments.blocks.codes[kept])
        treated = np.bincount(block, assignment[kept]) / np.bincount(block)
        lone[kept] = (treated % 1 == 0)[block]
    return lone


def resolve(table: Table, argument: str, value: Any) -> dict[str, pd.Series]:
    """Return the columns that an argument names or gives, by their names."""
    if isinstance(value, str) or (np.isscalar(value) and str(value) in table.names):
        value = [str(value)]
    elif not _is_list_of_names(table, value):
        values = repair(_align(table, argument, value))
        return {_name(table, argument, values): values}
    if len(value) != 1 and (argument not in ("blocks", "clusters") or not value):
        raise DataError(
            f"{argument}= takes one column, and got {list(value)!r}. Only blocks= "
            "and clusters= take a list of names."
        )
    for name in value:
        if table.find(name) is None:
            raise DataError(
                f"{argument}= names {name!r}, which is no column. {table.advice(name)}"
            )
    return {found: table.raw(found) for name in value if (found := table.find(name))}


def _name(table: Table, argument: str, values: pd.Series) -> str:
    """Name given values, but never after a column that holds other ones."""
    name = argument if values.name in (None, "") else str(values.name)
    is_loaded = table.names.count(name) == 1 and name in map(str, table.frame.columns)
    if is_loaded and table.raw(name).array.equals(values.array):
        return name
    while name in table.names:
        name = f"{name}_{argument}"
    return name


def _is_list_of_names(table: Table, value: Any) -> bool:
    if not isinstance(value, list | tuple) or not all(
        isinstance(v, str) for v in value
    ):
        return False
    distinct_columns = len(set(value) & set(table.names)) == len(value)
    return distinct_columns or (len(value) != len(table) and len(value) < 10)


def _align(table: Table, argument: str, values: Any) -> pd.Series:
    """Match a Series to the rows by its index, and anything else by position."""
    index = table.frame.index
    if isinstance(values, pd.Series):
        if values.index.equals(index):
            return values
        if (
            values.index.is_unique
            and index.is_unique
            and index.isin(values.index).all()
        ):
            return values.reindex(index)
        raise DataError(
            f"{argument}= is a Series whose index does not match the data's, so its "
            "rows cannot be aligned. Make it a column and pass the name, or pass "
            ".to_numpy() if it is in the same order."
        )
    if hasattr(values, "to_pylist") or hasattr(values, "null_count"):  # Arrow, polars
        values = (
            values.to_pylist() if hasattr(values, "to_pylist") else values.to_list()
        )
    keep_gaps = pd.api.extensions.ExtensionArray | pd.Index | np.ma.MaskedArray
    if not isinstance(values, keep_gaps):
        values = np.asarray(values, dtype=object if isinstance(values, list) else None)
    if values.shape != (len(table),):
        raise DataError(
            f"{argument}= has the shape {values.shape}, and the data have "
            f"{counted(len(table), 'row')}. Give a column's name, or one value a row."
        )
    return pd.Series(values)


def _labels(columns: dict[str, pd.Series]) -> Labels:
    cleaned = [as_labels(column, name) for name, column in columns.items()]
    codes = pd.factorize(cleaned[0])[0]
    for column in cleaned[1:]:
        more = pd.factorize(column)[0]
        codes = np.where((codes < 0) | (more < 0), -1, cross(codes, more))
    return Labels(codes, cleaned)


def cross(first: Ints, second: Ints) -> Ints:
    """Number the combinations of two codes."""
    return pd.factorize(first.astype(np.int64) * (second.max() + 2) + second)[0]


def _weights(argument: str, columns: dict[str, pd.Series]) -> Floats:
    ((name, stored),) = columns.items()
    column = clean(stored, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = clean(column.astype(object), name)
    numbers = column.to_numpy(float, copy=True) if column.dtype.kind in "biuf" else None
    if column.dtype == object:
        numbers = read_numbers(column, name, name)
    if numbers is None:
        raise DataError(
            f"The {argument} '{name}' hold {listing(column.dropna().unique())}. "
            "Weights must be numbers."
        )
    refuse_infinite(numbers, name)
    whole = argument == "freq_weights"
    if (bad := (numbers < 0) | (whole & (numbers % 1 > 0))).any():
        rule = (
            "Counts must be whole numbers, zero or more. For sampling weights, use "
            "weights=."
            if whole
            else "Weights must not be negative. Correct or remove those rows."
        )
        negative = "negative values: " if (numbers[bad] < 0).all() else ""
        raise DataError(
            f"The {argument} '{name}' hold "
            f"{negative}{listing(np.unique(numbers[bad]))}, in the rows "
            f"{listing(stored.index[bad], total=int(bad.sum()))}. {rule}"
        )
    return numbers


def refuse_unknown(arguments: Mapping[str, Any]) -> None:
    """Say what to write for an argument that other packages have."""
    for name in arguments:
        remedy = _OTHER_NAMES.get(name, "See help(ivrand.iv) for those that it takes.")
        raise _NoSuchArgumentError(f"There is no argument {name}=. {remedy}")


class _NoSuchArgumentError(IVRandError, TypeError):
    """Also what Python raises for an unknown keyword."""


_OTHER_NAMES = {
    "subset": "Select the rows first: pass data[subset], or data.query(...).",
    **dict.fromkeys(("strata", "block", "fixed_effects", "absorb"), "Use blocks=."),
    **dict.fromkeys(("cluster", "groups"), "Use clusters=."),
    "weight": "Use weights=, or freq_weights= for counts.",
}
