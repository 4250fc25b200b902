"""Run many draws in chunks of bounded memory, through joblib."""

import numbers
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from ivrand.arrays import Floats
from ivrand.backends.working_models import Problem
from ivrand.exceptions import IVRandError

_VALUES = 2**19  # in a chunk's regressors and predictions; about a processor's cache
_QUIET_SECONDS = 2  # a run that is shorter shows no bar, unless one was asked for


def run_draws(
    task: Callable[[int, int], Floats],
    problem: Problem,
    draws: int,
    n_jobs: int | None,
    progress: bool | None = None,
) -> Floats:
    """Stack ``task(start, stop)`` over all draws.

    The chunks depend on the problem alone, so ``n_jobs`` never changes a result.
    The task must be hashable: joblib's Dask backend hangs on one that is not.
    """
    is_whole = isinstance(n_jobs, numbers.Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (is_whole and n_jobs):
        raise IVRandError(
            "n_jobs must be a number of processes, or -1 for all cores; "
            f"got {n_jobs!r}."
        )
    rows = problem.covariates.shape[-1]
    size = max(1, _VALUES // (rows * (problem.rank + 4 * problem.width)))
    calls = (delayed(task)(i, min(i + size, draws)) for i in range(0, draws, size))
    parts = []
    with _progress_bar(draws, progress) as bar:
        results = Parallel(n_jobs, return_as="generator")(calls)
        try:
            for part in results:
                parts.append(part)
                bar.update(len(part))
        finally:
            # After Ctrl-C this stops the workers, without a list of unfinished tasks.
            with warnings.catch_warnings(action="ignore"):
                results.close()
    return np.concatenate(parts)


def _progress_bar(draws: int, progress: bool | None) -> Any:
    if progress not in (None, True, False):
        raise IVRandError(f"progress must be True, False or None; got {progress!r}.")
    with warnings.catch_warnings(action="ignore"):  # about notebooks without widgets
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    # Ctrl-C during a redraw leaves tqdm's lock held. In tqdm 4.66 the monitor
    # thread then waits for that lock, and keeps Python from exiting.
    unmonitored = type("Bar", (tqdm,), {"monitor_interval": 0})
    return unmonitored(
        total=draws,
        unit="draw",
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _QUIET_SECONDS,
        leave=bool(progress),
    )
