"""Take the columns in use out of a user's table, without loss.

Left to themselves, polars, Arrow and DuckDB hand over integers with gaps as floats.
"""

import importlib.util
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ivrand.exceptions import DataError, needs_all_rows
from ivrand.phrases import listing

_LONG = r"U?HUGEINT|BIGNUM|VARINT|DECIMAL\(\d+,0\)"


@dataclass(frozen=True)
class Source:
    """A table's column names, and a way to fetch some of its columns together."""

    names: list[str]
    fetch: Callable[[list[str]], pd.DataFrame]


def source_of(data: Any) -> Source:
    """Accept a DataFrame, another library's table, or a dict of columns."""
    library = type(data).__module__.partition(".")[0].lstrip("_")
    if library == "polars" and hasattr(data, "lazy"):
        return Source(data.lazy().collect_schema().names(), partial(_from_polars, data))
    if library == "pyarrow" and hasattr(data, "column_names"):
        return Source(list(data.column_names), partial(_from_arrow, data))
    if library == "duckdb" and hasattr(data, "project"):
        return Source(list(data.columns), partial(_from_duckdb, data))
    if is_dask(data):
        raise needs_all_rows()
    frame = _as_frame(data)
    return Source([str(name) for name in frame.columns], lambda _: frame)


def is_dask(data: Any) -> bool:
    """Tell a Dask DataFrame, without importing Dask."""
    return hasattr(data, "map_partitions") and hasattr(data, "columns")


def _as_frame(data: Any) -> pd.DataFrame:
    if hasattr(data, "to_pandas") and not isinstance(data, pd.DataFrame):
        data = data.to_pandas()
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(
                f"The data are no table: {error}. Give columns of equal length."
            ) from None
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            "The data must be a pandas DataFrame, a table of polars, Arrow or DuckDB, "
            f"or a dict of columns, not {type(data).__name__}."
        )
    return data


def _from_polars(data: Any, names: list[str]) -> pd.DataFrame:
    import polars

    # By position, because polars reads some names as patterns.
    every = data.lazy().collect_schema().names()
    picked = data.lazy().select([polars.nth(every.index(n)) for n in names]).collect()
    has_arrow, columns = importlib.util.find_spec("pyarrow") is not None, {}
    for column in picked.iter_columns():
        kind = column.dtype
        if kind.is_integer() and (column.null_count() or "128" in str(kind)):
            values = pd.Series(column.to_list(), dtype=object)
        elif kind == polars.Enum:
            levels = kind.categories.to_list()
            values = pd.Categorical(column.to_list(), levels, ordered=True)
        elif kind.is_integer() or kind.is_float():
            values = column.to_numpy()
        elif has_arrow and not (kind.is_nested() or kind == polars.Object):
            values = column.to_pandas()
        else:
            values = pd.Series(column.to_list())
        columns[column.name] = values
    return pd.DataFrame(columns, copy=False)


def _from_arrow(data: Any, names: list[str]) -> pd.DataFrame:
    import pyarrow

    # A table that came from pandas gets its index back.
    index = (data.schema.pandas_metadata or {}).get("index_columns", [])
    kept = [i for i, name in enumerate(data.column_names) if name in [*names, *index]]
    picked = data.select(kept)
    try:
        return picked.to_pandas(integer_object_nulls=True)
    except (pyarrow.ArrowException, ValueError, OverflowError) as error:
        raise DataError(
            f"pandas cannot hold one of the columns {listing(names)}: {error}. Cast it "
            "to numbers, text or dates."
        ) from None


def _from_duckdb(relation: Any, names: list[str]) -> pd.DataFrame:
    kinds = dict(zip(relation.columns, map(str, relation.types), strict=True))
    # These types can hold more digits than a double, so they travel as text.
    long = [n for n in names if re.fullmatch(_LONG, kinds[n])]
    quoted = ['"' + name.replace('"', '""') + '"' for name in names]
    terms = [
        f"CAST({column} AS VARCHAR) AS {column}" if name in long else column
        for name, column in zip(names, quoted, strict=True)
    ]
    frame = relation.project(", ".join(terms)).df()
    for name in long:
        exact = [None if pd.isna(text) else int(text) for text in frame[name]]
        frame[name] = pd.Series(exact, dtype=object)
    return frame
