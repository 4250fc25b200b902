"""Print how often tests of several effects reject when there is no effect.

Usage: python -m tests.benchmarks.error_rates [DRAWS]
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd

import ivrand
from tests.benchmarks.validity import show


def small_blocks(rng):
    block = np.arange(300) // 5
    noise = rng.normal(size=(2, 300)) + 2 * rng.normal(size=60)[block]
    takes = rng.random(300) < 0.7
    rows = pd.DataFrame({"y1": noise[0], "y2": noise[0] + noise[1], "block": block})
    while True:
        arm = rng.permuted(np.tile([0, 0, 1, 1, 2], (60, 1)), axis=1).ravel()
        data = rows.assign(arm=arm, d=takes & (arm > 0))
        yield (
            ivrand.multi_iv("y1 + y2 ~ d | arm", data, control=0, blocks="block"),
            "arm",
        )


def shared_clusters(rng):
    village = np.repeat(np.arange(50), rng.integers(6, 25, 50))
    n = len(village)
    noise = rng.normal(size=(2, n)) + 0.7 * rng.normal(size=50)[village]
    rows = pd.DataFrame({"y1": noise[0], "y2": noise[1], "village": village})
    rows["g"], takes = rng.integers(3, size=n), rng.random(n) < 0.7
    while True:
        z = (rng.permutation(50) < 25)[village]
        data = rows.assign(z=z, d=z & takes)
        yield (
            ivrand.multi_iv("y1 + y2 ~ d | z", data, by="g", clusters="village"),
            "group",
        )


def different_gaps(rng):
    x, common = rng.normal(size=(2, 600))
    values = x + 1.5 * common + rng.normal(size=(5, 600))
    values[rng.random((5, 600)) < np.linspace(0, 0.3, 5)[:, None]] = np.nan
    rows = pd.DataFrame(values.T).add_prefix("y")
    formula = f"{' + '.join(rows)} ~ d | z + x"
    rows["x"], rows["g"], takes = x, rng.integers(2, size=600), rng.random(600) < 0.7
    while True:
        z = rng.permutation(600) < 300
        yield ivrand.multi_iv(formula, rows.assign(z=z, d=z & takes), by="g"), "group"


def rates(draws):
    yield "Trial", "Romano-Wolf", "`test_equal`"
    for trial in (small_blocks, shared_clusters, different_gaps):
        found = []
        for model, across in itertools.islice(trial(np.random.default_rng(0)), draws):
            results = model.fit()
            unequal = results.test_equal(across).pvalue < 0.05
            found.append([results.adjusted_pvalues().min() < 0.05, unequal.mean()])
        yield trial.__name__.replace("_", " "), *np.mean(found, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ivrand.IVRandWarning)
    show(rates(int(sys.argv[1]) if sys.argv[1:] else 2000))
