"""Decide whether text holds labels, or numbers that a file reader left unread."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ivrand.arrays import Floats
from ivrand.exceptions import DataError
from ivrand.phrases import listing

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_CODE = re.compile(r"0[0-9]+")
_SIGNS = r"[\s+\-\u2212$\u20ac\u00a3\u00a5%()<>=~'\"]*"
_FORMATTED = re.compile(rf"{_SIGNS}[.,]?\d[\d\s.,'\u2019_]*(?:[eE][+-]?\d+)?{_SIGNS}")
_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]*\s*[^\W\d]{1,6}|[A-Z]{1,3}\$?\s\d[\d.,]*")
_DATE = re.compile(
    r"(?:\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3,9} \d+, \d{4})"
    r"(?:[ T]\d.*)?"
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
            f"{listing(levels, most=3)}. Convert it with pd.to_datetime, or write "
            f"C({code}) to use each date as a category."
        )
    patterns = [_FORMATTED, _WITH_UNIT] if len(counts) > _MANY else [_FORMATTED]
    if _share(counts, patterns) > 0.5:
        odd = [level for level in levels if not _NUMBER.fullmatch(level)]
        commas = any("," in level for level in odd)
        raise DataError(
            f"The column {name!r} is text that is mostly numbers, with "
            f"{listing(odd)} among them. Convert it with pd.to_numeric"
            + (" (or read the file with decimal= or thousands=)" if commas else "")
            + f", or write C({code}) to use each value as a category."
        )
    return None


def differing_in_case(labels: Iterable[object]) -> list[str]:
    """List the labels that another equals in all but letter case."""
    text = [label for label in labels if isinstance(label, str)]
    spellings = Counter(map(str.casefold, text))
    return sorted(label for label in text if spellings[label.casefold()] > 1)


def _share(counts: dict[str, int], patterns: list[re.Pattern[str]]) -> float:
    matching = (n for v, n in counts.items() if any(p.fullmatch(v) for p in patterns))
    return sum(matching) / max(sum(counts.values()), 1)
