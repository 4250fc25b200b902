"""Decide whether text holds labels, or numbers that a file reader left unread."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ivrand.arrays import Floats
from ivrand.exceptions import DataError
from ivrand.formula.lexer import double_quoted
from ivrand.phrases import listing

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_CODE = re.compile(r"0[0-9]+")
_SIGNS = r"[\s+\-\u2212$\u20ac\u00a3\u00a5%()<>=~'\"]*"
_FORMATTED = re.compile(rf"{_SIGNS}[.,]?\d[\d\s.,'\u2019_]*(?:[eE][+-]?\d+)?{_SIGNS}")
_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]*\s*[^\W\d]{1,6}|[A-Z]{1,3}\$?\s\d[\d.,]*")
_DATE = re.compile(
    r"(?:\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3,9} \d+, \d{4}"
    r"|(?i:\d\d?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))\d\d(?:\d\d)?)"
    r"(?:[ T:]\d.*)?"
)
_GAP = re.compile(r"\.[a-z]?|-+|\?|n\.?/?a\.?|nan|<na>|null|none|missing|#.*", re.I)
_SAMPLE = 2000  # distinct values that are enough to judge a column by
_MANY = 20  # distinct values, beyond which '12 kg' is a quantity and no label


def read_numbers(
    text: pd.Series, name: str, code: str, covariate: bool = False
) -> Floats | None:
    """Return text as numbers if it is all numbers, or None if it is labels.

    Anything in between is an error. ``code`` is the column as a formula writes it.
    A ``covariate`` that numbers the rows is an error too.
    """
    codes, distinct = pd.factorize(text)
    levels = [str(level) for level in distinct]
    if all(map(_NUMBER.fullmatch, levels)):
        if any(map(_CODE.fullmatch, levels)):
            return None  # leading zeros mark a code, such as a postcode
        numbers = np.array([*map(float, levels), np.nan])
        distinct_rows = _MANY < len(levels) == len(text)
        if covariate and distinct_rows and all(map(str.isdigit, levels)):
            raise DataError(
                f"The column {name!r} is text with a different whole number in each "
                f"row, such as {listing(levels, most=3)}. If it is an id, leave it "
                f"out. If it is a quantity, write pd.to_numeric({code})."
            )
        return numbers[codes]

    rows = np.bincount(codes[codes >= 0]).tolist()
    sample = zip(levels[:_SAMPLE], rows, strict=False)
    counts = {level: n for level, n in sample if not _GAP.fullmatch(level)}
    if _share(counts, [_DATE]) > 0.5:
        raise DataError(
            f"The column {name!r} is text that looks like dates: "
            f"{listing(levels, most=3)}. Write {_date_conversion(code, levels)}, or "
            f"C({code}) to use each date as a category."
        )
    patterns = [_FORMATTED, _WITH_UNIT] if len(counts) > _MANY else [_FORMATTED]
    if _share(counts, patterns) > 0.5:
        odd = [level for level in levels if not _NUMBER.fullmatch(level)]
        raise DataError(
            f"The column {name!r} is text that is mostly numbers, with "
            f"{listing(odd)} among them. {_number_conversion(code, odd)}, or C({code}) "
            "to use each value as a category."
        )
    return None


def _date_conversion(code: str, levels: list[str]) -> str:
    """Write the code that reads these dates, in both ways if they allow both."""
    parts = [re.match(r"(\d\d?)[-/. ](\d\d?)[-/. ]", level) for level in levels]
    days = np.array([match.groups() for match in parts if match], int).reshape(-1, 2)
    coerce = ', errors="coerce"' * any(map(_GAP.fullmatch, levels))
    text = code
    if any(re.fullmatch(r"\d+[A-Za-z]+\d+:.*", level) for level in levels):  # SAS's
        text += '.str.replace(":", " ", n=1)'
    call = f'pd.to_datetime({text}, format="mixed"{coerce}{{}})'.replace
    month_first, day_first = call("{}", ""), call("{}", ", dayfirst=True")
    if not len(days) or days[:, 1].max() > 12:
        return month_first
    if days[:, 0].max() > 12:
        return day_first
    return f"{day_first} if the day comes first, {month_first} if the month does"


def _number_conversion(code: str, odd: list[str]) -> str:
    """Write the code that reads these numbers, without losing any that has digits."""
    worded = [level for level in odd if re.search(r"\d", level)]
    ends = [
        re.fullmatch(r"(\D*?)\s*([+-]?\d[\d.,]*|[.,]\d+)\s*(\D*)", w) for w in worded
    ]
    marks = {part.strip() for m in ends if m for part in (m[1], m[3])} - {""}
    commas = [level for level in worded if "," in level]
    coerce = ', errors="coerce"' * (len(worded) < len(odd))
    if not all(ends) or len(marks) > 1 or marks & set("<>~()\u2212"):
        return "Correct those and convert it with pd.to_numeric"
    text = f"{code}.astype(str)" if worded else code
    text += "".join(f'.str.replace({double_quoted(mark)}, "")' for mark in marks)
    if not commas:
        return f"Write pd.to_numeric({text}{coerce})"
    thousands = f'pd.to_numeric({text}.str.replace(",", ""){coerce})'
    text += '.str.replace(".", "")' * any("." in level for level in commas)
    decimal = f'pd.to_numeric({text}.str.replace(",", "."){coerce})'
    hint = "Read the file with decimal= or thousands=. Or write"
    if any(re.search(r",\d{3}[.,]", level) for level in commas):
        return f"{hint} {thousands}"
    if any(
        re.search(r"\.\d{3},|,(?!\d{3}(?!\d))|(?<!\d)0,", level) for level in commas
    ):
        return f"{hint} {decimal}"
    return f"{hint} {thousands} for thousands, {decimal} for decimals"


def refuse_partly_labelled(column: pd.Series, name: str) -> None:
    """Refuse a Stata quantity that has labels on only some of its values."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return
    labels = [level for level in column.dropna().unique() if isinstance(level, str)]
    if 0 < len(labels) < column.nunique():
        raise DataError(
            f"The column {name!r} holds numbers, but for the labels {listing(labels)}, "
            "whose numbers were lost in reading. Read the file with "
            "pd.read_stata(..., convert_categoricals=False)."
        )


def spelt_apart(labels: Iterable[object]) -> list[str]:
    """List the ids that another equals but for letter case, or as 7.0 equals 7."""
    text = {label for label in labels if isinstance(label, str)}
    points = [[v, v[:-2]] for v in text if v.endswith(".0") and v[:-2] in text]
    return sorted({*differing_in_case(text), *(v for pair in points for v in pair)})


def differing_in_case(labels: Iterable[object]) -> list[str]:
    """List the labels that another equals in all but letter case."""
    text = [label for label in labels if isinstance(label, str)]
    spellings = Counter(map(str.casefold, text))
    return sorted(label for label in text if spellings[label.casefold()] > 1)


def _share(counts: dict[str, int], patterns: list[re.Pattern[str]]) -> float:
    matching = (n for v, n in counts.items() if any(p.fullmatch(v) for p in patterns))
    return sum(matching) / max(sum(counts.values()), 1)
