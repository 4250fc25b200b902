"""Code the outcome, the treatment and the assignment as numbers.

A label's meaning decides, or with a warning its category's order. The alphabet never
does, since a wrong guess would flip the sign of the effect.
"""

import numpy as np
import pandas as pd

from ivrand.arrays import Bools, Floats
from ivrand.exceptions import DataError, DataWarning, Note
from ivrand.formula.lexer import double_quoted
from ivrand.phrases import listing, plain
from ivrand.reading.columns import clean
from ivrand.reading.labels import as_number, by_meaning, is_sure
from ivrand.reading.refusals import SeveralArmsError
from ivrand.reading.suspects import doubt_quantity
from ivrand.reading.text import differing_in_case, read_numbers, refuse_partly_labelled
from ivrand.reading.variables import Variable, days, refuse_infinite

MOST_ARMS = 50
_MEANING = {"outcome": "the event", "treatment": "treated", "assignment": "treated"}


def code_role(
    role: str, variable: Variable, used: Bools | None = None, dose: bool = False
) -> tuple[Floats, list[Note]]:
    """Return a role's numbers, and notes on how they were chosen.

    Only the ``used`` rows are judged. Any other row that does not fit is NaN.
    """
    column, label = variable.values, variable.label
    if not isinstance(column, pd.Series):
        raise DataError(
            f"The {role} '{label}' has {column.shape[1]} columns. Give just one."
        )
    judged = column if used is None or used.all() else column[used]
    is_quantity = role == "outcome" or (role == "treatment" and dose)
    if column.dtype.kind == "m" and is_quantity:
        return days(column), [f"The {role} '{label}' is measured in days."]
    if column.dtype.kind in "mM":
        raise DataError(
            f"The {role} '{label}' holds dates or durations. Turn it into a number, "
            f"or a comparison such as I({variable.text}.notna())."
        )
    if column.dtype.kind in "biuf":
        numbers = column.to_numpy(float, copy=True)
        if is_quantity:
            return refuse_infinite(numbers, label), doubt_quantity(
                role, numbers, variable
            )
        fits = (numbers == 0) | (numbers == 1)
        if not (fits if used is None else fits[used]).all():
            raise _unclear(role, variable, sorted(judged.unique()))
        numbers[~fits] = np.nan
        return numbers, []

    labels = list(judged.unique())
    meant = by_meaning(labels)
    coding = meant or _by_order(column, labels)
    if is_quantity and (coding is None or role == "treatment"):
        refuse_partly_labelled(column, label)
        if (quantity := _as_quantity(column, variable)) is not None:
            doubts = doubt_quantity(role, quantity, variable)
            return refuse_infinite(quantity, label), doubts
    if coding is None and role == "treatment" and dose:
        raise DataError(
            f"The dose '{label}' holds labels: {listing(labels)}. Give the amount that "
            f"each stands for, as with {variable.text}.map()."
        )
    if coding is None:
        raise _unclear(role, variable, sorted(labels, key=str))
    codes, levels = pd.factorize(column)
    numbers = np.array([*(coding.get(level, np.nan) for level in levels), np.nan])
    if meant and all(as_number(level) is not None for level in labels):
        return numbers[codes], []
    note = _coding_note(role, label, coding)
    if meant and is_sure(meant):
        return numbers[codes], [note]
    ground = "a word in the labels" if meant else "the order of its categories"
    guess = DataWarning(
        f"{note} Only {ground} says so, and if that is wrong, so is "
        f"the effect's sign. Say which is {_MEANING[role]}: "
        f"{_choices(variable, list(coding)[::-1])}."
    )
    return numbers[codes], [guess]


def describe_comparison(
    role: str, variable: Variable, numbers: Floats, rows: Bools
) -> list[str]:
    """Say which labels an expression such as ``I(arm == "Drug")`` put on each side."""
    expression = variable.expression
    if expression.tree is None or len(expression.columns) > 1:
        return []
    source = expression.table.column(expression.columns[0])[rows]
    if source.dtype.kind != "O" or not set(np.unique(numbers)) <= {0, 1}:
        return []
    codes, levels = pd.factorize(source, use_na_sentinel=False)
    coding = dict(zip(levels, np.bincount(codes, numbers) > 0, strict=True))
    alike = differing_in_case(coding)
    ones = {label.casefold() for label in alike if coding[label]}
    zeros = {label.casefold() for label in alike if not coding[label]}
    if split := [label for label in alike if label.casefold() in ones & zeros]:
        raise DataError(
            f"The {role} '{variable.label}' tells apart {listing(split)}, which "
            "differ only in case. Spell them alike, or compare after .str.lower()."
        )
    return [_coding_note(role, variable.label, coding)]


def _coding_note(role: str, label: str, coding: dict) -> str:
    sides = [
        f"{value} for {listing(sorted(labels, key=str))}"
        for value in (1, 0)
        if (labels := [level for level in coding if coding[level] == value])
    ]
    return f"The {role} '{label}' is {', and '.join(sides)}."


def _by_order(column: pd.Series, labels: list) -> dict | None:
    """Code the higher of an ordered categorical's two levels as 1."""
    if not (isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered):
        return None
    levels = list(column.cat.categories)
    if len(levels) > 2:
        present = set(labels)
        levels = [level for level in levels if level in present]
    return {levels[0]: 0, levels[1]: 1} if len(levels) == 2 else None


def _as_quantity(column: pd.Series, variable: Variable) -> Floats | None:
    """Read an outcome whose categories or text are numbers."""
    values = clean(column.astype(object), variable.label)
    if values.dtype.kind == "f":
        return values.to_numpy()
    if values.dtype != object:
        return None
    return read_numbers(values, variable.label, variable.text)


def _choices(variable: Variable, values: list) -> str:
    comparisons = (f"I({variable.text} == {double_quoted(plain(v))})" for v in values)
    return " or ".join(comparisons)


def _unclear(role: str, variable: Variable, values: list) -> DataError:
    name = f"The {role} '{variable.label}'"
    numeric = not any(isinstance(value, str) for value in values)
    if len(values) <= 2:
        kind = "value" if numeric else "label"
        return DataError(
            f"{name} has the {kind}{'s' * (len(values) - 1)} {listing(values)}, and it "
            f"is not clear which is {_MEANING[role]}.\n"
            f"Say so in the formula: {_choices(variable, values)}."
            + " If it is a dose, pass dose=True."
            * (numeric and role == "treatment")
        )
    found = f"{name} has {len(values):,} values: {listing(values)}."
    gap = "If one of them marks a missing value, set it to NaN."
    if role == "assignment" and len(values) <= MOST_ARMS:
        return SeveralArmsError(f"{found} An effect compares two arms. {gap}", values)
    remedy = {
        "outcome": f"Give numbers or name the event: {_choices(variable, values[:6])}.",
        "treatment": "If it is a dose, pass dose=True."
        if numeric or all(as_number(v) is not None for v in values)
        else "It must be yes or no. For the labels of several arms, use multi_iv().",
        "assignment": "It must name the arms. Check that it comes first after the bar.",
    }[role]
    return DataError(f"{found} {remedy} {gap}")
