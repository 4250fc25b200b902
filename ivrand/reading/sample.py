"""Choose the rows to analyse, with one mask for all variables, and report the rest."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivrand.arrays import Bools, Floats
from ivrand.designs.design import any_row, renumber
from ivrand.exceptions import DataError, DataWarning, Note
from ivrand.formula.expressions import Expression
from ivrand.formula.grammar import Formula
from ivrand.formula.lexer import Factor
from ivrand.memo import Memo
from ivrand.phrases import counted, listing
from ivrand.reading.arguments import Arguments, one_armed_blocks, refuse_split_clusters
from ivrand.reading.coding import code_role
from ivrand.reading.refusals import GapsError
from ivrand.reading.rules import Rules
from ivrand.reading.variables import Variable, complete_rows, compute

_MANY_DROPPED = 0.1


@dataclass(frozen=True)
class Sample:
    """The rows that are kept, and the variables on them."""

    kept: Bools
    assignment: Floats  # of every row of the table; NaN where it is unknown
    variables: dict[Factor, Variable]  # on the kept rows
    incomplete: Bools  # rows dropped for a missing value
    no_outcome: Bools
    lone: Bools  # rows dropped with a block that has one arm
    notes: list[Note]


def select(
    formula: Formula,
    expressions: Mapping[Factor, Expression],
    arguments: Arguments,
    rules: Rules,
    memo: Memo,
) -> Sample:
    """Drop rows with gaps, then blocks with one arm, and evaluate on the rest."""
    count = np.nan_to_num(arguments.count, nan=1)
    present = arguments.present
    if arguments.certain.all():
        raise DataError(
            "Every probability is 0 or 1, so no row was randomized. Give each row's "
            "chance of assignment, and not its arm."
        )
    if not present.any():
        raise DataError("Every row has a weight of zero. Give positive weights.")
    missing = rules.missing
    needed = list(formula.roles.values()) if missing == "impute" else list(expressions)
    if rules.lost_outcomes:
        needed.remove(formula.outcome)

    def refuse_or_drop(gaps: dict[str, Bools]) -> Bools:
        return _without_gaps(gaps, present, count, missing)

    def evaluate(rows: Bools) -> dict[Factor, Variable]:
        key = np.packbits(rows).tobytes()
        return {
            f: memo.once((f, id(e.table), key), compute, e, rows, count)
            for f, e in expressions.items()
        }

    # Gaps in the columns go before any transform sees them.
    gaps = arguments.gaps()
    for factor in needed:
        expression = expressions[factor]
        for name in expression.required:
            gaps[name] = expression.table.gaps(name)
    evaluated = refuse_or_drop(gaps)
    variables = evaluate(evaluated)

    # A transform can leave gaps of its own, as pd.to_numeric(errors="coerce") does.
    for factor in needed:
        if expressions[factor].tree is not None:
            gaps[factor.label] = np.zeros_like(present)
            gaps[factor.label][evaluated] = variables[factor].gaps
    complete = refuse_or_drop(gaps)
    no_outcome = ~complete_rows(expressions[formula.outcome])
    no_outcome[evaluated] |= variables[formula.outcome].gaps

    # Dropped rows need their arm too, so that they can be counted in it.
    assignment = np.full(len(present), np.nan)
    arms = compute(expressions[formula.assignment], present, count)
    # Where the complete rows show one label, only the others can show its meaning.
    judged = complete[present]
    if isinstance(arms.values, pd.Series) and _is_one_label(arms.values, judged):
        judged = ~arms.gaps
    assignment[present], coding = code_role("assignment", arms, judged)
    _refuse_one_arm(assignment, complete, formula, gaps)
    refuse_split_clusters(arguments, complete, assignment)
    lone = one_armed_blocks(arguments, complete, assignment)
    kept = complete & ~lone

    incomplete = present & ~complete
    remedy = ""
    if (incomplete & no_outcome).any() and not rules.lost_outcomes:
        remedy = (
            " For lost outcomes, see lost_outcomes='weight' and attrition_bounds()."
        )
    notes: list[Note] = [
        *coding,
        *_dropped_note(gaps, incomplete, present, assignment, count, remedy),
    ]
    _refuse_no_block(arguments, kept)
    untold = ~complete_rows(expressions[formula.treatment])
    untold |= gaps.get(formula.treatment.label, False)
    if rules.lost_outcomes and (both := count[incomplete & no_outcome & untold].sum()):
        notes.append(
            DataWarning(
                f"Weighting needs the treatment received, so {counted(both, 'row')} "
                "without either it or the outcome were dropped, and are not corrected "
                "for. Fill in the treatment, or report attrition_bounds()."
            )
        )
    if certain := count[arguments.certain].sum():
        notes.append(
            DataWarning(
                f"Dropped {counted(certain, 'row')} with a chance of 0 or 1, which "
                "could not have been in the other arm. The effect is for the rest."
            )
        )
    if zero := count[arguments.weight == 0].sum():
        notes.append(f"Left out {counted(zero, 'row')} with a weight of zero.")
    if not np.array_equal(kept, evaluated):
        variables = evaluate(kept)
        if lost := [f.label for f in needed if variables[f].gaps.any()]:
            raise DataError(
                f"{listing(lost)} leaves new gaps whenever its rows with gaps are "
                "dropped. Compute it as a column of the data."
            )
    return Sample(kept, assignment, variables, incomplete, no_outcome, lone, notes)


def _without_gaps(
    gaps: dict[str, Bools], present: Bools, count: Floats, missing: str
) -> Bools:
    complete = present & ~np.logical_or.reduce(list(gaps.values()), initial=False)
    if missing == "raise" and not np.array_equal(complete, present):
        raise GapsError(
            f"Values are missing in {_by_column(gaps, present, count)}. Fill them in, "
            "or pass missing='drop' or missing='impute'."
        )
    if not complete.any():
        raise DataError(
            "No row is complete: values are missing in "
            f"{_by_column(gaps, present, count)}. Leave out a covariate with many "
            "gaps, or pass missing='impute'."
        )
    return complete


def _by_column(gaps: dict[str, Bools], present: Bools, count: Floats) -> str:
    totals = {name: count[rows & present].sum() for name, rows in gaps.items()}
    return ", ".join(f"'{name}' ({n:,.0f})" for name, n in totals.items() if n)


def _refuse_one_arm(
    assignment: Floats, complete: Bools, formula: Formula, gaps: dict[str, Bools]
) -> None:
    seen = assignment[complete]
    if seen.min() < seen.max():
        return
    other, treatment = assignment == 1 - seen[0], formula.treatment
    arm = "control" if seen[0] else "assigned"
    empty = [name for name, rows in gaps.items() if other.any() and rows[other].all()]
    if empty:
        remedy = "Leave it out, or give its values in both arms."
        if arm == "control" and treatment.label in empty:
            remedy = (
                "If no one there could get the treatment, write "
                f"{treatment.text}.fillna(0)."
            )
        raise DataError(
            f"{listing(empty)} is missing in the whole {arm} arm, so only one arm is "
            f"left. {remedy}"
        )
    where = " once rows with missing values are dropped" if other.any() else ""
    raise DataError(
        f"The assignment '{formula.assignment.label}' is {seen[0]:.0f} in every "
        f"row{where}, so there is only one arm. Give the rows of both arms."
    )


def _dropped_note(
    gaps: dict[str, Bools],
    dropped: Bools,
    present: Bools,
    assignment: Floats,
    count: Floats,
    remedy: str,
) -> list[Note]:
    if not dropped.any():
        return []
    total = count[dropped].sum()
    control, assigned = (count[dropped & (assignment == z)].sum() for z in (0, 1))
    unknown = total - control - assigned
    share = total / count[present].sum()
    note = (
        f"Dropped {counted(total, 'row')} ({share:.1%}) with missing values: "
        f"{assigned:,.0f} assigned, {control:,.0f} control"
        + (f", {unknown:,.0f} of unknown arm" if unknown else "")
        + f". The gaps are in {_by_column(gaps, present, count)}.{remedy}"
    )
    if share <= _MANY_DROPPED:
        return [note]
    return [
        DataWarning(
            f"{note} That can bias the estimate: see attrition(), and "
            "missing='impute' to keep rows that lack only covariates."
        )
    ]


def _refuse_no_block(arguments: Arguments, kept: Bools) -> None:
    if not kept.any():
        raise DataError(
            f"No block of '{', '.join(arguments.names['blocks'])}' has rows in both "
            "arms, as every block needs. If whole groups were assigned together, pass "
            "them as clusters= instead."
        )


def lone_blocks_note(arguments: Arguments, lone: Bools) -> list[Note]:
    """Name the blocks that were dropped for having one arm."""
    if arguments.blocks is None or not lone.any():
        return []
    name, count = ", ".join(arguments.names["blocks"]), arguments.count
    rows = np.flatnonzero(lone)[any_row(renumber(arguments.blocks.codes[lone]))]
    return [
        DataWarning(
            f"Dropped {counted(len(rows), 'block')} of '{name}' with only one arm "
            f"({counted(count[lone].sum(), 'row')}): {arguments.blocks.describe(rows)}."
        )
    ]


def _is_one_label(values: pd.Series, rows: Bools) -> bool:
    return values.dtype.kind == "O" and values[rows].nunique() == 1
