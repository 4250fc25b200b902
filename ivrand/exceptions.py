"""The errors and warnings that ivrand raises."""

import inspect
import warnings
from collections.abc import Iterable
from itertools import islice


class IVRandError(ValueError):
    """Base class of ivrand's errors, and the error for a bad option."""


class FormulaError(IVRandError):
    """The formula cannot be read, or names something that does not exist."""


class DataError(IVRandError):
    """The data cannot be used for the analysis that was asked for."""


class IVRandWarning(UserWarning):
    """Base class of ivrand's warnings."""


class DataWarning(IVRandWarning):
    """The data were used, but something in them deserves a look."""


class WeakInstrumentWarning(IVRandWarning):
    """The ratio's denominator is too noisy for an estimate +/- error interval."""


class OverfitWarning(IVRandWarning):
    """The working models overfit, so the paper's standard error is too small."""


class SmallSampleWarning(IVRandWarning):
    """The normal approximation is in doubt, so the interval may be too short."""


def warn(warning: IVRandWarning) -> None:
    """Issue a warning at the first line of code outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("ivrand."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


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
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return int(value)
    return value


def counted(number: float, noun: str) -> str:
    """Return ``1 row`` or ``1,204 rows``."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
