"""Say which rows were dropped, and why."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ivrand.arrays import Bools, Floats
from ivrand.designs.design import any_row, renumber
from ivrand.exceptions import DataError, DataWarning, Note
from ivrand.phrases import counted, listing
from ivrand.reading.arguments import Arguments
from ivrand.reading.refusals import GapsError
from ivrand.tallies import tally

_MANY_DROPPED = 0.1


def by_column(gaps: Mapping[str, Bools], present: Bools, count: Floats) -> dict:
    """Count the gaps of each column, under the key ``("gaps", name)``."""
    return {("gaps", name): count[rows & present].sum() for name, rows in gaps.items()}


def _columns(counts: Mapping) -> str:
    named = [(key[1], n) for key, n in counts.items() if isinstance(key, tuple) and n]
    return ", ".join(f"'{name}' ({n:,.0f})" for name, n in named)


def gaps_error(counts: Mapping, missing: str) -> DataError:
    """Return the error for gaps that were not to be, or that leave no row."""
    if missing == "raise":
        return GapsError(
            f"Values are missing in {_columns(counts)}. Fill them in, or pass "
            "missing='drop' or missing='impute'."
        )
    return DataError(
        f"No row is complete: values are missing in {_columns(counts)}. Leave out a "
        "covariate with many gaps, or pass missing='impute'."
    )


def say_dropped(n: Counter) -> Note:
    """Give the rows with gaps, by arm and by column."""
    share, unknown = n["all"] / n["present"], n["all"] - n["control"] - n["assigned"]
    note = (
        f"Dropped {counted(n['all'], 'row')} ({share:.1%}) with missing values: "
        f"{n['assigned']:,.0f} assigned, {n['control']:,.0f} control"
        + (f", {unknown:,.0f} of unknown arm" if unknown else "")
        + f". The gaps are in {_columns(n)}."
    )
    if n["outcomes"]:
        note += " For lost outcomes, see lost_outcomes='weight' and attrition_bounds()."
    if share <= _MANY_DROPPED:
        return note
    return DataWarning(
        f"{note} That can bias the estimate: see attrition(), and missing='impute' to "
        "keep rows that lack only covariates."
    )


def say_untold(n: Counter) -> Note:
    """Give the lost outcomes that weighting cannot reach."""
    return DataWarning(
        f"Weighting needs the treatment received, so {counted(n['rows'], 'row')} "
        "without either it or the outcome were dropped, and are not corrected for. "
        "Fill in the treatment, or report attrition_bounds()."
    )


def left_out_notes(arguments: Arguments, count: Floats) -> list[Note]:
    """Give the rows that have no weight, or no chance of one arm."""
    return [
        *tally(_say_certain, {"rows": count[arguments.certain].sum()}),
        *tally(_say_weightless, {"rows": count[arguments.weight == 0].sum()}),
    ]


def _say_certain(n: Counter) -> Note:
    return DataWarning(
        f"Dropped {counted(n['rows'], 'row')} with a chance of 0 or 1, which could not "
        "have been in the other arm. The effect is for the rest."
    )


def _say_weightless(n: Counter) -> Note:
    return f"Left out {counted(n['rows'], 'row')} with a weight of zero."


def lone_blocks_note(arguments: Arguments, lone: Bools) -> list[Note]:
    """Name the blocks that were dropped for having one arm."""
    if arguments.blocks is None or not lone.any():
        return []
    rows = np.flatnonzero(lone)[any_row(renumber(arguments.blocks.codes[lone]))]
    counts: dict = {(arguments.blocks.label(row),): 1 for row in rows[:10]}
    counts |= {"blocks": len(rows), "rows": arguments.count[lone].sum()}
    return tally(_say_lone, counts, ", ".join(arguments.names["blocks"]))


def _say_lone(n: Counter, name: str) -> Note:
    labels = listing((key[0] for key in n if isinstance(key, tuple)), n["blocks"], 10)
    return DataWarning(
        f"Dropped {counted(n['blocks'], 'block')} of '{name}' with only one arm "
        f"({counted(n['rows'], 'row')}): {labels}."
    )
