"""Errors that a caller words further, or must not pass over."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ivrand.exceptions import DataError, FormulaError
from ivrand.formula.lexer import double_quoted
from ivrand.phrases import plain
from ivrand.reading.labels import means_control


class SeveralOutcomesError(FormulaError):
    """A formula for ``multi_iv`` was given to ``iv``."""


class SeveralArmsError(DataError):
    """The assignment has over two labels, and none was named as the control."""

    def __init__(self, message: str, labels: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.labels = labels


class GapsError(DataError):
    """Values are missing, and the user asked to hear of it."""


@contextlib.contextmanager
def spelling_out_multi_iv(text: Any, arguments: Mapping[str, Any]) -> Iterator[None]:
    """Complete those errors with the user's own call. An array goes by its keyword."""

    def call(**more: Any) -> str:
        given = {k: v for k, v in arguments.items() if v is not None and v is not False}
        words = [double_quoted(" ".join(text.splitlines())), "data"]
        words += [f"{k}={_as_code(v) or k}" for k, v in (given | more).items()]
        return f"ivrand.multi_iv({', '.join(words)})"

    try:
        yield
    except SeveralOutcomesError as error:
        raise FormulaError(f"{error} For a table of them all, call {call()}.") from None
    except SeveralArmsError as error:
        labels = list(map(plain, error.labels))
        if len(controls := list(filter(means_control, labels))) == 1:
            advice = f"For each arm's effect, call {call(control=controls[0])}."
        else:
            calls = " or ".join(call(control=label) for label in labels[:4])
            advice = f"Say which of them is the control: {calls}."
        raise DataError(f"{error} {advice}") from None


def _as_code(value: Any) -> str:
    if isinstance(value, Mapping) and all(isinstance(v, str) for v in value.values()):
        return repr(dict(value))
    is_names = isinstance(value, list | tuple) and len(value) < 10
    if isinstance(value, str | int | float):
        return double_quoted(value)
    return repr(value) if is_names and all(isinstance(v, str) for v in value) else ""
