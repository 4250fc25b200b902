"""Code the outcome, the treatment and the assignment as numbers.

A label becomes 1 only where its meaning is beyond doubt. Alphabetical order never
decides, since a wrong guess would flip the sign of the effect.
"""

import re

import numpy as np
import pandas as pd

from ivrand.arrays import Bools, Floats
from ivrand.exceptions import DataError
from ivrand.formula.lexer import double_quoted
from ivrand.phrases import listing, plain
from ivrand.reading.columns import clean
from ivrand.reading.text import differing_in_case, read_numbers
from ivrand.reading.variables import Variable, days, refuse_infinite

_VOCABULARIES = (
    {"yes": 1, "y": 1, "true": 1, "1": 1, "no": 0, "n": 0, "false": 0, "0": 0},
    {"treatment": 1, "treated": 1, "treat": 1, "control": 0},
)
_MEANING = {"outcome": "the event", "treatment": "treated", "assignment": "treated"}


def code_role(
    role: str, variable: Variable, used: Bools | None = None
) -> tuple[Floats, list[str]]:
    """Return a role's numbers, and notes on how they were chosen.

    Only the ``used`` rows are judged. Any other row that does not fit is NaN.
    """
    column, label = variable.values, variable.label
    if not isinstance(column, pd.Series):
        raise DataError(
            f"The {role} '{label}' has {column.shape[1]} columns. Give just one."
        )
    judged = column if used is None or used.all() else column[used]
    if column.dtype.kind == "m" and role == "outcome":
        return days(column), [f"The outcome '{label}' is measured in days."]
    if column.dtype.kind in "mM":
        raise DataError(
            f"The {role} '{label}' holds dates or durations. Turn it into a number, "
            f"or a comparison such as I({variable.text}.notna())."
        )
    if column.dtype.kind in "biuf":
        numbers = column.to_numpy(float, copy=True)
        if role == "outcome":
            return refuse_infinite(numbers, label), _one_two_note(numbers, variable)
        fits = (numbers == 0) | (numbers == 1)
        if not (fits if used is None else fits[used]).all():
            raise _unclear(role, variable, sorted(judged.unique()))
        return np.where(fits, numbers, np.nan), []

    labels = list(judged.unique())
    coding = _by_meaning(labels) or _by_order(column, labels)
    if coding is None:
        if (
            role == "outcome"
            and (quantity := _as_quantity(column, variable)) is not None
        ):
            return refuse_infinite(quantity, label), _one_two_note(quantity, variable)
        raise _unclear(role, variable, sorted(labels, key=str))
    codes, levels = pd.factorize(column)
    numbers = np.array([*(coding.get(level, np.nan) for level in levels), np.nan])
    if all(_number(level) is not None for level in labels) and _by_meaning(labels):
        return numbers[codes], []
    return numbers[codes], [_coding_note(role, label, coding)]


def describe_comparison(
    role: str, variable: Variable, numbers: Floats, rows: Bools
) -> list[str]:
    """Say which labels an expression such as ``I(arm == "Drug")`` put on each side."""
    expression = variable.expression
    if expression.code is None or len(expression.columns) > 1:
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


def _number(label: object) -> float | None:
    try:
        return float(label)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def _by_meaning(labels: list) -> dict | None:
    """Code 0/1, yes/no, treatment/control, and 'X' against 'not X'."""
    words = {}
    for label in labels:
        number = _number(label)
        word = f"{number:.17g}" if number is not None else str(label).casefold()
        words[label] = " ".join(word.split())
    for vocabulary in _VOCABULARIES:
        if all(word in vocabulary for word in words.values()):
            return {label: vocabulary[word] for label, word in words.items()}
    if len(distinct := set(words.values())) == 2:
        positive, negative = sorted(distinct, key=len)
        if re.fullmatch(f"not[ _-]{re.escape(positive)}", negative):
            return {label: int(word == positive) for label, word in words.items()}
    return None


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


def _one_two_note(numbers: Floats, variable: Variable) -> list[str]:
    if (numbers.min(), numbers.max()) != (1, 2) or (numbers % 1).any():
        return []
    return [
        f"The outcome '{variable.label}' takes the values 1 and 2, and is used as a "
        f"quantity. If it is an event, write I({variable.text} == 2) or "
        f"I({variable.text} == 1)."
    ]


def _unclear(role: str, variable: Variable, values: list) -> DataError:
    name, text = f"The {role} '{variable.label}'", variable.text
    numeric = not any(isinstance(value, str) for value in values)
    example = double_quoted(plain(values[-1] if numeric else values[0]))
    if len(values) <= 2:
        kind = "value" if numeric else "label"
        return DataError(
            f"{name} has the {kind}{'s' * (len(values) - 1)} {listing(values)}, and it "
            f"is not clear which is {_MEANING[role]}.\n"
            f"Say so in the formula: I({text} == {example})."
        )
    remedy = {
        "outcome": f"Give numbers, or name the event: I({text} == {example}).",
        "treatment": "It must be yes or no, and not a dose. Recode it, as in "
        + (f"I({text} > 0)." if numeric else f"I({text} == {example})."),
        "assignment": "It must have two arms. Keep the rows of two arms, or pool "
        f"arms as in I({text} == {example}).",
    }[role]
    return DataError(
        f"{name} has {len(values):,} values: {listing(values)}. {remedy} "
        "If one of them marks a missing value, set it to NaN."
    )
