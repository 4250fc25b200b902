"""Read a trial: the steps in order."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ivrand.arrays import Bools, Floats
from ivrand.designs.design import Design
from ivrand.exceptions import DataError, DataWarning, FormulaError
from ivrand.formula.binding import bind, caller_names
from ivrand.formula.expressions import Expression
from ivrand.formula.grammar import Formula, parse
from ivrand.formula.lexer import QUOTED, Factor, quote
from ivrand.phrases import counted, listing
from ivrand.reading import leaks
from ivrand.reading.coding import code_role, describe_comparison
from ivrand.reading.columns import Table
from ivrand.reading.covariates import build
from ivrand.reading.design_arguments import Arguments, one_armed_blocks, read_arguments
from ivrand.reading.sample import Sample, select
from ivrand.reading.variables import MOST_REPEATED
from ivrand.trial import Covariates, Levels, Names, Roster, Trial


def read_trial(
    text: str, data: Any, missing: str, design_arguments: Mapping[str, Any]
) -> Trial:
    """Turn a formula and a table into a trial."""
    table = Table(data)
    shifted = table.shift_note()
    try:
        trial = _read(text, table, missing, design_arguments)
    except DataError as error:
        if not shifted:
            raise
        raise DataError(f"{error} {shifted}") from None
    return replace(trial, notes=[shifted, *trial.notes]) if shifted else trial


def _read(
    text: str, table: Table, missing: str, design_arguments: Mapping[str, Any]
) -> Trial:
    formula, expressions = read_formula(text, table)
    arguments = read_arguments(table, **design_arguments)
    sample = select(formula, expressions, arguments, missing)
    kept, notes = sample.kept, list(sample.notes)

    roles = {"assignment": sample.assignment[kept]}
    for role, factor in formula.roles.items():
        variable = sample.variables[factor]
        if role not in roles:
            roles[role], coding = code_role(role, variable)
            notes += coding
        notes += describe_comparison(role, variable, roles[role], kept)
    assignment = roles["assignment"]

    design = Design.observed(arguments.layout(kept), assignment)
    _refuse_single_cluster(design, arguments, kept, assignment)
    count = design.layout.count
    variables = {f: sample.variables[f] for f in formula.covariate_factors}
    smallest_arm = min(float(count @ assignment), float(count @ (1 - assignment)))
    covariates = build(formula.covariates, variables, design, smallest_arm)
    leaks.refuse_copies(formula, covariates, roles)
    notes += covariates.notes + _rare_categories(covariates, assignment, count)
    notes += map(DataWarning, arguments.doubts() + _unweighted(expressions, count))

    outcome, treatment, arm = (factor.label for factor in formula.roles.values())
    return Trial(
        Names(formula.text, outcome, treatment, arm, arguments.names),
        roles["outcome"],
        roles["treatment"],
        assignment,
        covariates,
        design,
        _roster(sample, arguments),
        _source(
            [v.expression for v in variables.values()], covariates, arguments, kept
        ),
        notes=[str(note) for note in notes],
        warnings=[str(note) for note in notes if isinstance(note, DataWarning)],
    )


def read_formula(text: str, table: Table) -> tuple[Formula, dict[Factor, Expression]]:
    """Parse a formula, and look up its names in the table."""
    with _suggesting_quotes(text, table):
        formula, caller = parse(text), caller_names()
        factors = [*formula.roles.values(), *formula.covariate_factors]
        expressions = {factor: bind(factor, table, caller) for factor in factors}
    leaks.refuse_by_name(formula, expressions)
    return formula, expressions


@contextlib.contextmanager
def _suggesting_quotes(text: str, table: Table) -> Iterator[None]:
    """Add the remedy when a formula fails that has an unusual name unquoted."""
    try:
        yield
    except FormulaError as error:
        bare = re.sub(QUOTED, " ", str(text))
        unusual = [
            name
            for name in table.names
            if name.strip() and not (name.isidentifier() or name.isdigit())
            if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", bare)
        ]
        if not unusual:
            raise
        name = max(unusual, key=len)
        raise FormulaError(
            f"{error} Write the column {name!r} as {quote(name)} or `{name}`."
        ) from None


def _refuse_single_cluster(
    design: Design, arguments: Arguments, kept: Bools, assignment: Floats
) -> None:
    for z, arm in enumerate(("control", "assigned")):
        if design.cells[z].sum() > 1:
            continue
        if arguments.clusters is None:
            raise DataError(
                f"The {arm} arm has a single row. A standard error needs at least "
                "two in each arm."
            )
        row = np.flatnonzero(kept)[assignment == z][:1]
        raise DataError(
            f"The {arm} arm has a single cluster of "
            f"'{arguments.names['clusters'][0]}': {arguments.clusters.describe(row)}. "
            "A standard error needs at least two clusters in each arm."
        )


def _rare_categories(
    covariates: Covariates, assignment: Floats, count: Floats
) -> list[str]:
    def lacking(levels: Levels) -> list[Any]:
        arms = [np.bincount(levels.codes, count * (assignment == z)) for z in (0, 1)]
        return [levels.labels[j] for j in np.flatnonzero(np.minimum(*arms) == 0)]

    return [
        f"In '{term}', {listing(rare)} {'is' if len(rare) == 1 else 'are'} found in "
        "one arm only. The other arm's model leaves that direction out."
        for term, levels in covariates.categories.items()
        if (rare := lacking(levels))
    ]


def _unweighted(expressions: Mapping[Factor, Expression], count: Floats) -> list[str]:
    if count.sum() <= max(MOST_REPEATED, len(count)):
        return []
    return [
        f"'{factor.label}' was computed on the table's {counted(len(count), 'row')}, "
        "without their counts. To fix its knots or cut points, give them as numbers."
        for factor, expression in expressions.items()
        if expression.pools_rows
    ]


def _roster(sample: Sample, arguments: Arguments) -> Roster | None:
    if not sample.incomplete.any():
        return None
    placed = ~np.isnan(sample.assignment)
    for gaps in arguments.gaps().values():
        placed &= ~gaps
    placed &= ~one_armed_blocks(arguments, placed, sample.assignment)
    return Roster(
        arguments.layout(placed),
        sample.assignment[placed],
        sample.no_outcome[placed],
        sample.incomplete[placed],
    )


def _source(
    expressions: list[Expression],
    covariates: Covariates,
    arguments: Arguments,
    kept: Bools,
) -> dict[str, Any]:
    """Keep the columns that a population imputed from this trial will need."""
    source: dict[str, Any] = {}
    for expression in expressions:
        for name in expression.columns:
            column = expression.table.column(name)
            as_is = column.dtype == float and name in covariates.names
            if as_is and not expression.table.gaps(name).any():
                source[name] = None
            elif name not in source:
                source[name] = _copy(column, kept)
    for argument in ("blocks", "clusters"):
        if labels := getattr(arguments, argument):
            named = zip(arguments.names[argument], labels.columns, strict=True)
            source |= {name: _copy(column, kept) for name, column in named}
    return source


def _copy(column: Any, kept: Bools) -> Any:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()[kept]
    values = column.array[kept]
    is_categorical = hasattr(values, "categories")
    return values.remove_unused_categories() if is_categorical else values
