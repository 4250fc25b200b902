"""Print the tables of docs/coverage.md: how often 95% intervals hold the truth.

Usage: python -m tests.benchmarks.validity [--draws N] [--method M] [--only TEXT]
"""

import argparse
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

import ivrand
from tests.benchmarks.scenarios import BY_NAME, SCENARIOS, Scenario

OVERFITTED = [
    "60 rows; normal; many",
    "100 rows; binary; many",
    "16 clusters of 25; binary; few",
]
WEAK = "500 rows, 8% comply; binary; none"


def replay(scenario: Scenario, draws: int, **options: str | None) -> pd.DataFrame:
    """Fit repeated assignments, and return a row for each that ivrand accepts.

    Every call sees the same assignments, and a shorter run sees the first of them.
    """
    records, truth = [], scenario.truth
    for draw in range(draws):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ivrand.IVRandWarning)
            try:
                model = scenario.trial(np.random.default_rng([scenario.seed, draw]))
                result = model.fit(**options)
            except ivrand.DataError:
                continue
            low, high = result.conf_int().to_numpy()[0]
            warned = any(issubclass(w.category, ivrand.IVRandWarning) for w in caught)
            wald = result if result.method == "wald" else model.fit("wald")
        records.append(
            (
                low <= truth <= high,
                warned,
                (high - low) / np.ptp(wald.conf_int().to_numpy()),
                result,
            )
        )
    fits = pd.DataFrame(records, columns=["covers", "warns", "length", "result"])
    return fits.assign(silent=~(fits.covers | fits.warns))


def scenario_rows(
    scenarios: Iterable[Scenario], draws: int, method: str | None
) -> Iterator[tuple]:
    yield (
        *("Design", "Outcome", "Covariates", "Coverage", "Warns"),
        *("Silent misses", "Length", "Refused"),
    )
    figures = []
    for scenario in scenarios:
        fits = replay(scenario, draws, method=method)
        shares = fits[["covers", "warns", "silent"]].mean()
        figures.append([*shares, fits.length.median()])
        yield *scenario.name.split("; "), *figures[-1], draws - len(fits)
    yield "Mean", "", "", *pd.DataFrame(figures).mean(), ""


def error_rows(draws: int) -> Iterator[tuple]:
    yield "Design", "Outcome", "Covariates", "`neyman`", "`loo`"
    for name in OVERFITTED:
        runs = (replay(BY_NAME[name], draws, cov_type=c) for c in ("neyman", "loo"))
        yield *name.split("; "), *(fits.covers.mean() for fits in runs)


def weak_rows(draws: int) -> Iterator[tuple]:
    yield "`conf_int()`", "`conf_set()`", "Unbounded sets"
    fits = replay(BY_NAME[WEAK], draws)
    sets = [result.conf_set() for result in fits.result]
    yield (
        fits.covers.mean(),
        np.mean([BY_NAME[WEAK].truth in found for found in sets]),
        np.mean([np.isinf(found.intervals).any() for found in sets]),
    )


def show(rows: Iterable[tuple]) -> None:
    for number, row in enumerate(rows):
        cells = (
            f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row
        )
        print(f"| {' | '.join(cells)} |", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")
    print()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Simulate the coverage of intervals.")
    parser.add_argument("--draws", type=int, default=250, help="for each scenario")
    parser.add_argument("--method", help="fit by this method, and not the default")
    parser.add_argument("--only", default="", help="scenarios with this in their name")
    given = parser.parse_args(arguments)
    scenarios = [scenario for scenario in SCENARIOS if given.only in scenario.name]
    if not scenarios:
        parser.error(f"no scenario has {given.only!r} in its name")
    show(scenario_rows(scenarios, given.draws, given.method))
    if not (given.method or given.only):
        show(error_rows(given.draws))
        show(weak_rows(given.draws))


if __name__ == "__main__":
    main()
