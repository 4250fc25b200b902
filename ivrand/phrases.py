"""Lists and counts as they read in messages."""

import re
from collections.abc import Iterable
from itertools import islice


def listing(values: Iterable[object], total: int | None = None, most: int = 6) -> str:
    """Quote a few values for a message: ``'a', 'b' and 3 more``.

    Give ``total`` with a lazy iterable, so that only the values shown are made.
    """
    if total is None:
        values = list(values)
        total = len(values)
    words = [repr(plain(value)) for value in islice(values, most)]
    if total > most:
        words.append(f"{total - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def plain(value: object) -> object:
    """Return a value as a person would type it: ``2`` for ``np.float64(2.0)``."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    if hasattr(value, "item") and getattr(value, "size", 1) == 1:
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return int(value)
    return value


def counted(number: float, noun: str) -> str:
    """Return ``1 row`` or ``1,204 rows``."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def cause_of(message: str) -> str:
    """Reduce a message to its first words, without names and numbers."""
    return " ".join(re.findall("[a-z]{5,}", re.sub("'[^']*'", "", message.lower()))[:2])
