"""Print the coverage under doses, lotteries and sampled groups.

Usage: python -m tests.benchmarks.designs [DRAWS [PART ...]]
"""

import itertools
import sys
import warnings

import numpy as np
from scipy.special import expit

import ivrand
from tests.benchmarks.validity import show

FORMULA = "y ~ d | z + x"


def dose(rng, n=400):
    """Doses from 0 to 4, whose steps add 2, 1, 0.5 and 0."""
    x, gains = rng.normal(size=n), np.cumsum([0, 2, 1, 0.5, 0])
    low = rng.binomial(2, expit(x - 1))
    high, base = low + rng.binomial(2, 0.6, n), x + rng.normal(size=n)
    truth = (gains[high] - gains[low]).sum() / (high - low).sum()
    while True:
        z = rng.permutation(n) < n // 2
        d = np.where(z, high, low)
        yield {"y": base + gains[d], "d": d, "z": z, "x": x}, {"dose": True}, truth


def lottery(rng, n=500):
    """Chances from 0.1 to 0.9, which rise with the outcome."""
    p, x, takes = rng.uniform(0.1, 0.9, n), rng.normal(size=n), rng.random(n) < 0.7
    base = 4 * p + x + rng.normal(size=n)
    while True:
        z = rng.random(n) < p
        rows = {"y": base + z * takes, "d": z * takes, "z": z, "x": x, "p": p}
        yield rows, {"probabilities": "p"}, 1


def sites(rng):
    """Twenty new sites of 20 to 120 rows a draw, whose effects have an SD of 1."""
    while True:
        site = np.repeat(np.arange(20), 2 * rng.integers(10, 61, 20))
        x, noise = rng.normal(size=(2, len(site)))
        z = np.arange(len(site)) % 2
        d, (level, gain) = z * (rng.random(len(site)) < 0.7), rng.normal(size=(2, 20))
        y = level[site] + x + noise + d * (1 + gain[site])
        rows = {"y": y, "d": d, "z": z, "x": x, "site": site}
        yield rows, {"blocks": "site", "generalize": "site"}, 1


def paired_villages(rng):
    """Twenty new pairs of villages of 5 to 40 rows, at very different levels."""
    while True:
        village = np.repeat(np.arange(40), rng.integers(5, 41, 40))
        x, noise = rng.normal(size=(2, len(village)))
        z, pair = village % 2, village // 2
        d = z * (rng.random(len(z)) < 0.7)
        y = 3 * rng.normal(size=20)[pair] + x + noise + d
        rows = {"y": y, "d": d, "z": z, "x": x, "pair": pair, "village": village}
        yield rows, {"blocks": "pair", "clusters": "village", "generalize": True}, 1


def coverage(parts, draws):
    yield "Trial", "default", "`auto`"
    for part in parts:
        covers = []
        for rows, design, truth in itertools.islice(
            part(np.random.default_rng(0)), draws
        ):
            model = ivrand.iv(FORMULA, rows, **design)
            ends = [model.fit(m).conf_int().to_numpy()[0] for m in (None, "auto")]
            covers.append([low <= truth <= high for low, high in ends])
        yield part.__name__.replace("_", " "), *np.mean(covers, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ivrand.IVRandWarning)
    known = {part.__name__: part for part in (dose, lottery, sites, paired_villages)}
    chosen = [known[name] for name in sys.argv[2:] or known]
    show(coverage(chosen, int(sys.argv[1]) if sys.argv[1:] else 2000))
