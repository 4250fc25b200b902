"""Run many draws in chunks of bounded memory, through joblib."""

import numbers
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from ivrand.arrays import Floats
from ivrand.backends.working_models import Problem
from ivrand.exceptions import IVRandError
from ivrand.progress import progress_bar

_VALUES = 2**19  # in a chunk's regressors and predictions; about a processor's cache
_CHUNKS_A_WORKER = 8  # between two updates of the bar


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
    size = 1 if problem.learner else size  # each draw is slow, and is fitted alone
    calls = [delayed(task)(i, min(i + size, draws)) for i in range(0, draws, size)]
    parts: list[Floats] = []
    # In batches, because not every backend of joblib can hand results back singly.
    with progress_bar(draws, "draw", progress) as bar, Parallel(n_jobs) as parallel:
        workers = effective_n_jobs(parallel.n_jobs)
        batch = _CHUNKS_A_WORKER * workers if workers > 1 else 1
        for first in range(0, len(calls), batch):
            done = parallel(calls[first : first + batch])
            parts += done
            bar.update(sum(map(len, done)))
    return np.concatenate(parts)
