"""Run tasks on the user's Client if there is one, and else on Dask's own scheduler."""

import re
import uuid
from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

from ivrand.exceptions import DataError, IVRandError


class Task:
    """A step that Dask ships to its workers."""

    @cached_property
    def _token(self) -> str:
        return uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token


def run(*collections: Any) -> tuple:
    """Compute, and let any failure reach the user as an error of ours."""
    import dask

    try:
        return dask.compute(*collections)
    except IVRandError as error:
        if re.search(r"\d rows?\b", str(error)):
            error.args = (f"{error} Its counts are of one part of the data.",)
        raise
    except Exception as error:
        raise DataError(
            f"Dask could not compute the data ({type(error).__name__}: {error}). Check "
            "that its files can be read, and that the workers have memory to spare."
        ) from error


def on_each(frame: Any, function: Callable[[pd.DataFrame], Any]) -> list[Any]:
    """Return a function's small result for each partition."""
    import dask

    task = dask.delayed(function, pure=False)
    return list(run(*map(task, frame.to_delayed())))
