"""Read a formula against a table."""

import contextlib
import re
from collections.abc import Iterator

from ivrand.exceptions import FormulaError
from ivrand.formula.binding import bind
from ivrand.formula.dialects import advice_on_dots
from ivrand.formula.expressions import Expression
from ivrand.formula.grammar import Formula, parse
from ivrand.formula.lexer import QUOTED, Factor, quote
from ivrand.memo import Memo
from ivrand.phrases import listing
from ivrand.reading import leaks
from ivrand.reading.refusals import SeveralOutcomesError
from ivrand.reading.table import Table

Expressions = dict[Factor, Expression]


def read_formulas(text: str, table: Table) -> list[tuple[Formula, Expressions]]:
    """Parse a formula, and look up its names, for each of its outcomes."""
    with _suggesting_quotes(text, table):
        formulas, bound = parse(text), Memo()
        found = [
            (formula, {f: bound.once(f, bind, f, table) for f in formula.factors})
            for formula in formulas
        ]
    for formula, expressions in found:
        leaks.refuse_by_name(formula, expressions)
    return found


def read_formula(text: str, table: Table) -> tuple[Formula, Expressions]:
    """Read a formula that has one outcome."""
    found = read_formulas(text, table)
    if len(found) > 1:
        outcomes = listing(formula.outcome.label for formula, _ in found)
        raise SeveralOutcomesError(
            f"The formula needs exactly one outcome, and has {outcomes}."
        )
    return found[0]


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
