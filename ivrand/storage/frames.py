"""pandas objects as NumPy arrays, because pandas' own pickles change with its version.

A type without a plain form here, such as a period, is left for pandas to pickle.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray


def encode(value: Any) -> Any:
    """Return a frame, index or array as ``(tag, arguments)``; leave the rest."""
    if type(value) is pd.DataFrame:
        columns = [_array(value.iloc[:, j]) for j in range(value.shape[1])]
        return "frame", [columns, encode(value.columns), encode(value.index)]
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.Index):
        levels = [_array(value.get_level_values(j)) for j in range(value.nlevels)]
        return "index", [levels, list(value.names)]
    if isinstance(value, pd.Categorical):
        return "categorical", [value.codes, encode(value.categories), value.ordered]
    if isinstance(value, ExtensionArray):
        name = str(value.dtype)
        if (value.dtype.kind in "biuf" and name.isalnum()) or name in ("str", "string"):
            return "nullable", [value.to_numpy(object, na_value=None), name]
    return value


def _array(values: pd.Series | pd.Index) -> Any:
    is_plain = isinstance(values.dtype, np.dtype)
    return values.to_numpy() if is_plain else encode(values.array)


def _decode(value: Any) -> Any:
    return DECODERS[value[0]](*value[1]) if isinstance(value, tuple) else value


def _frame(columns: list, names: tuple, index: tuple) -> pd.DataFrame:
    rows = _decode(index)
    series = [pd.Series(c, dtype=c.dtype) for c in map(_decode, columns)]
    frame = pd.DataFrame(dict(enumerate(series)), index=range(len(rows)))
    return frame.set_axis(_decode(names), axis=1).set_axis(rows)


def _index(levels: list, names: list) -> pd.Index:
    arrays = [pd.Index(a, a.dtype, tupleize_cols=False) for a in map(_decode, levels)]
    index = pd.MultiIndex.from_arrays(arrays) if len(arrays) > 1 else arrays[0]
    return index.set_names(names)


def _nullable(values: np.ndarray, name: str) -> Any:
    if name == "str" and not isinstance(pd.Series(dtype=name).dtype, pd.StringDtype):
        return values  # before pandas 3, text is held as objects
    return pd.array(values, dtype=name)


DECODERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "range": lambda start, stop, step, name: pd.RangeIndex(
        start, stop, step, name=name
    ),
    "index": _index,
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(
        codes, _decode(levels), ordered
    ),
    "nullable": _nullable,
}
