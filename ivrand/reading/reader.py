"""Read a trial: the steps in order."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arrays import Bools, Floats
from ivrand.designs.design import Design
from ivrand.exceptions import DataError, DataWarning, FormulaError, Note
from ivrand.formula.binding import bind
from ivrand.formula.dialects import advice_on_dots
from ivrand.formula.expressions import Expression
from ivrand.formula.grammar import Formula, parse
from ivrand.formula.lexer import QUOTED, Factor, quote
from ivrand.phrases import counted, listing
from ivrand.reading import leaks
from ivrand.reading.coding import code_role, describe_comparison
from ivrand.reading.covariates import build
from ivrand.reading.design_arguments import (
    Arguments,
    named_columns,
    one_armed_blocks,
    read_arguments,
)
from ivrand.reading.sample import Sample, select
from ivrand.reading.suspects import doubt_cell_means, doubt_ids
from ivrand.reading.table import Table
from ivrand.reading.variables import MOST_REPEATED, Variable
from ivrand.trial import Covariates, Levels, Names, Roster, Trial


def read_trial(
    text: str, data: Any, missing: str, design_arguments: Mapping[str, Any]
) -> Trial:
    """Turn a formula and a table into a trial."""
    table = Table(data)
    formula, expressions = read_formula(text, table)
    used = [name for expression in expressions.values() for name in expression.columns]
    table.load(used + named_columns(table, design_arguments))
    shifted = table.shift_note()
    try:
        arguments = read_arguments(table, **design_arguments)
        trial = _read(formula, expressions, arguments, missing)
    except DataError as error:
        if not shifted:
            raise
        raise DataError(f"{error} {shifted}") from None
    return trial.noting([shifted]) if shifted else trial


def _read(
    formula: Formula,
    expressions: Mapping[Factor, Expression],
    arguments: Arguments,
    missing: str,
) -> Trial:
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
    notes += arguments.doubts() + _doubts(sample.variables.values(), count)

    outcome, treatment, arm = (factor.label for factor in formula.roles.values())
    trial = Trial(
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
        notes=[],
        warnings=[],
    )
    return trial.noting(notes + doubt_cell_means(trial))


def read_formula(text: str, table: Table) -> tuple[Formula, dict[Factor, Expression]]:
    """Parse a formula, and look up its names in the table."""
    with _suggesting_quotes(text, table):
        formula = parse(text)
        factors = [*formula.roles.values(), *formula.covariate_factors]
        expressions = {factor: bind(factor, table) for factor in factors}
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
            if advice := advice_on_dots(bare, table.names):
                raise FormulaError(f"The formula cannot be read. {advice}") from None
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


def _doubts(variables: Iterable[Variable], count: Floats) -> list[Note]:
    """Say which terms did not see the rows as they count, or may have merged ids."""
    found: list[Note] = []
    for variable in variables:
        label = variable.label
        if variable.expression.pools_rows and count.sum() > max(
            MOST_REPEATED, len(count)
        ):
            found.append(
                DataWarning(
                    f"'{label}' was computed on {counted(len(count), 'row')}, "
                    "without their counts. If it pools rows, as knots, means and cut "
                    "points do, give those as numbers."
                )
            )
        if variable.varies_in_copies:
            found.append(
                DataWarning(
                    f"'{label}' differs between the copies of a row, and all got the "
                    "last one's value. Compute it as a column of the data."
                )
            )
        if variable.declared and isinstance(variable.values, pd.Series):
            found += doubt_ids(variable.values, label)
    return found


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
