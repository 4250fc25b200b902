"""Split the rows into parts, by a hash that cannot depend on arm, uptake or outcome.

The sampled group is hashed, if there are any. Otherwise it is the whole block, unless
both its cells are large enough to reach every part: then the cluster, or the row.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arrays import Ints
from ivrand.exceptions import DataError
from ivrand.parts.encoding import mix
from ivrand.parts.running import Task, run
from ivrand.reading.rules import Rules

MOST_VALUES = 6_000_000  # in a part: 48 MB, and a few times that while it is fitted
PER_PART = 20  # clusters of a cell, on average, for its block to be split
LEAST_CLUSTERS, LEAST_GROUPS = 200, 24  # in each arm of a part, and in a part
# Parts that memory does not need must not move the estimate by over 0.02 errors.
_UNITS_PER_COEFFICIENT = 2500
_HASHES = ("_row", "_blocks", "_clusters", "_generalize")


def split(coded: Any, rows: int, width: int, rules: Rules) -> tuple[Any, int, int]:
    """Return a frame with one part in each partition, and the number of parts.

    The last number is that of the blocks which reach into every part.
    """
    has = {name: name in coded.columns for name in _HASHES}
    unit = next(name for name in ("_generalize", "_clusters", "_row") if has[name])
    needed = math.ceil(rows * (width + 3) / MOST_VALUES)
    spare = min(coded.npartitions, rows // (2 * _UNITS_PER_COEFFICIENT * (width + 1)))
    if max(needed, spare) == 1:
        return coded.repartition(npartitions=1), 1, 0
    keys = coded[[name for name in _HASHES if has[name]] + ["_arm"]]
    keys = keys[keys["_arm"] >= 0]
    units = keys[[*["_blocks"] * has["_blocks"], unit, "_arm"]]
    units = units if unit == "_row" else units.drop_duplicates()
    parts = _number_of_parts(keys, units, unit, needed, spare, width)
    if parts == 1:
        return coded.repartition(npartitions=1), 1, 0
    # Weighting for lost outcomes must still find a split block large in every part.
    least = PER_PART * parts * (3 if rules.lost_outcomes else 1)
    large = _split_blocks(units, unit, parts, least) if has["_blocks"] else None
    repeats = int(not has["_blocks"]) if large is None else len(large)
    meta = coded._meta.assign(_key=np.int64(0))
    keyed = coded.map_partitions(_Key(unit, large), meta=meta)
    return keyed.shuffle("_key", npartitions=parts, ignore_index=True), parts, repeats


def refuse_thin(clusters: float) -> None:
    """Check the fewest clusters that an arm of a part has got."""
    if clusters < LEAST_CLUSTERS / 4:
        raise DataError(
            f"Blocks or groups that must stay whole leave a part with {clusters:.0f} "
            "rows or clusters in an arm, too few to fit. Fit in memory, with "
            "data.compute()."
        )


def _number_of_parts(
    keys: Any, units: Any, unit: str, needed: int, spare: int, width: int
) -> int:
    """Take as many as memory needs, or more if each still has plenty of units."""
    (arms,) = run(units["_arm"].value_counts())
    fewest, what, least = min(arms.get(z, 0) for z in (0, 1)), "rows", LEAST_CLUSTERS
    if not fewest:
        raise DataError(
            "The assignment is the same in every complete row, so there is only one "
            "arm. Check its coding and the missing values, and give the rows of both."
        )
    if unit == "_clusters":
        what = "clusters"
    if unit == "_generalize":
        what, least = "sampled groups", LEAST_GROUPS
        if "_clusters" in keys.columns and not _is_nested(keys, "_clusters", unit):
            raise DataError(
                "Some clusters lie in several groups of generalize=. What was "
                "randomized together must lie in one: name larger groups."
            )
        (groups,) = run(units[unit].nunique())
        fewest = min(groups, 2 * fewest)
    if needed > 1 and fewest < least * needed:
        raise DataError(
            f"The data need {needed} parts, and each must have {least} {what} in each "
            f"arm, but there are {fewest:,} in all. Use fewer covariates, or fit in "
            "memory with data.compute(); with discrete covariates, count the cells and "
            "pass them as freq_weights."
        )
    return max(needed, min(spare, fewest // (_UNITS_PER_COEFFICIENT * (width + 1))))


def _is_nested(keys: Any, inner: str, outer: str) -> bool:
    pairs = keys[[inner, outer]].drop_duplicates()
    combinations, distinct = run(pairs[inner].size, pairs[inner].nunique())
    return bool(combinations == distinct)


def _split_blocks(units: Any, unit: str, parts: int, least: int) -> Ints | None:
    """Return the blocks that need not stay whole, or None for all of them."""
    if unit == "_generalize" and _is_nested(units, "_blocks", unit):
        return None
    cells = units.assign(_all=1, _assigned=units["_arm"].astype("int64"))
    cells = cells.groupby("_blocks")[["_all", "_assigned"]].sum(split_out=parts)
    is_large = (cells["_assigned"] >= least) & (
        cells["_all"] - cells["_assigned"] >= least
    )
    large, total = run(cells[is_large].index, cells["_all"].size)
    if (
        unit == "_generalize"
        and len(large) < total
        and not _is_nested(units, unit, "_blocks")
    ):
        raise DataError(
            "The groups of generalize= cut across blocks, so splitting by them could "
            "leave a block with one arm. Name groups that hold whole blocks, or fit in "
            "memory with data.compute()."
        )
    return np.asarray(large)


@dataclass(frozen=True, eq=False)
class _Key(Task):
    """Add the hash that decides each row's part."""

    unit: str
    large: Ints | None

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        key = mix(frame[self.unit])
        if self.large is not None:
            key = np.where(frame["_blocks"].isin(self.large), key, frame["_blocks"])
        return frame.assign(_key=key)
