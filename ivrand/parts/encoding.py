"""Turn partitions into plain columns, with hashes of their ids."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arrays import Ints
from ivrand.exceptions import DataError
from ivrand.formula.lexer import Factor
from ivrand.parts.coding import Coding
from ivrand.parts.partitions import Recipe
from ivrand.parts.running import Task
from ivrand.phrases import plain
from ivrand.reading.table import ONE_READER


@dataclass(frozen=True, eq=False)
class Encode(Task):
    """Turn a partition into plain columns that mean the same in every partition."""

    recipe: Recipe
    codings: dict[Factor, Coding]
    ids: dict[str, list[str]]  # the type of each column of each grouping argument

    @property
    def meta(self) -> pd.DataFrame:
        """The columns that it gives."""
        kinds = {f"v{i}": "float64" for i in range(len(self.codings))}
        kinds |= {
            k: "float64"
            for k in ("weights", "probabilities")
            if k in self.recipe.design
        }
        kinds |= {
            f"{k}{j}": kind for k, v in self.ids.items() for j, kind in enumerate(v)
        }
        kinds |= {f"_{k}": "int64" for k in ("row", *self.ids)} | {"_arm": "int8"}
        return pd.DataFrame(
            {name: pd.Series(dtype=kind) for name, kind in kinds.items()}
        )

    def __call__(self, frame: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
        if not len(frame):
            return self.meta
        with ONE_READER, np.errstate(all="ignore"):
            return self._encode(frame, partition_info["number"])

    def _encode(self, frame: pd.DataFrame, number: int) -> pd.DataFrame:
        part = self.recipe.read(frame)
        arguments = part.arguments
        values = {f: c.apply(part.variables[f].values) for f, c in self.codings.items()}
        columns: dict[str, Any] = {f"v{i}": v for i, v in enumerate(values.values())}
        columns |= {"weights": arguments.weight, "probabilities": arguments.chance}
        columns["_row"] = (number << 40) + np.arange(len(frame))
        for argument, kinds in self.ids.items():
            # Cluster ids count within a block.
            hashed = columns.get("_blocks", 0) if argument == "clusters" else 0
            for j, stored in enumerate(arguments.labelled[argument].columns):
                ids = columns[f"{argument}{j}"] = _ids(stored, kinds[j])
                hashed = mix(
                    hashed
                    + pd.util.hash_pandas_object(ids, index=False)
                    .to_numpy()
                    .view(np.int64)
                )
            columns[f"_{argument}"] = hashed
        arm = np.where(part.complete, values[self.recipe.formula.assignment], -1)
        columns["_arm"] = arm.astype(np.int8)
        return pd.DataFrame({name: columns[name] for name in self.meta}, copy=False)


def _ids(column: pd.Series, kind: str) -> pd.Series:
    if kind != "string":
        return column.astype(kind) + 0  # which makes -0.0 plain
    if column.dtype.kind == "f" and column.abs().max() > 2**53:
        raise DataError(
            "Some partitions hold long ids as floats, which round them, and others do "
            'not. Read the ids as text or as "Int64".'
        )
    codes, found = pd.factorize(column)
    text = [str(plain(v)) for v in found.tolist()]
    return pd.Series(pd.array([*text, None], "string").take(codes))


def mix(values: Any) -> Ints:
    """Scramble whole numbers, one to one."""
    return pd.util.hash_array(np.asarray(values, np.int64)).view(np.int64)
