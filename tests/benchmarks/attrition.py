"""Print the coverage of weighting and of bounds, when outcomes are lost.

Usage: python -m tests.benchmarks.attrition [DRAWS]
"""

import itertools
import sys
import warnings
from functools import partial

import numpy as np
from scipy.special import expit

import ivrand
from tests.benchmarks.validity import show

ROWS = 800


def trials(kind):
    """Yield data, their design and the truth. Assignment and losses are redrawn."""
    rng, row = np.random.default_rng(0), np.arange(ROWS)
    x, noise, keen = rng.normal(size=(3, ROWS))
    site, village = row // 200, row // 10
    level = {"sites": 1.5 * site, "clusters": 0.5 * rng.normal(size=80)[village]}
    base = x + 0.5 * keen + noise + level.get(kind, 0)
    y0, y1 = (base > 0, base + 0.5 > 0) if kind == "binary" else (base, base + 1)
    d0, d1 = keen > 1.2, keen > -0.6
    design = {"sites": {"blocks": site}, "clusters": {"clusters": village}}.get(
        kind, {}
    )
    # For the bounds, those with the highest outcomes leave in one state of treatment.
    leaves = base + 0.3 * rng.normal(size=ROWS) > 1
    counts = d1 & ~d0 & (~leaves if kind.startswith("treatment") else True)
    while True:
        z = rng.permuted(row.reshape(4, -1) % 2, axis=1).ravel()
        if kind != "sites":
            z = rng.permutation(80)[village] % 2 if design else rng.permutation(z)
        d = np.where(z, d1, d0)
        odds = (
            -1.2
            + (1 - 2 * z) * (0.7 * x + 0.5 * (kind == "sites") * (site - 1.5))
            - 0.7 * d
        )
        lost = rng.random(ROWS) < expit(odds)
        if kind.startswith("treatment"):
            lost = leaves & (d == kind.endswith("out"))
        y = np.where(lost, np.nan, np.where(d, y1, y0))
        yield {"y": y, "d": d, "z": z, "x": x}, design, (1.0 * y1 - y0)[counts].mean()


def weighting(draws):
    yield "Missing at random", "weighting", "dropping", "dropping, by `wald`"
    for kind in ("continuous", "binary", "sites", "clusters"):
        covers = []
        for rows, design, truth in itertools.islice(trials(kind), draws):
            define = partial(ivrand.iv, "y ~ d | z + x", rows, **design)
            dropping = define()
            fits = (
                define(lost_outcomes="weight").fit(),
                dropping.fit(),
                dropping.fit("wald"),
            )
            ends = [result.conf_int().to_numpy()[0] for result in fits]
            covers.append([low <= truth <= high for low, high in ends])
        yield kind, *np.mean(covers, axis=0)


def bounds(draws):
    yield "Losses by the outcome", "bounds", "dropping"
    for kind in ("treatment keeps people in", "treatment drives them out"):
        covers = []
        for rows, _, truth in itertools.islice(trials(kind), draws):
            model = ivrand.iv("y ~ d | z", rows)
            found = model.attrition_bounds()
            ends = (
                (found.ci_lower, found.ci_upper),
                model.fit().conf_int().to_numpy()[0],
            )
            covers.append([low <= truth <= high for low, high in ends])
        yield kind, *np.mean(covers, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ivrand.IVRandWarning)
    for part in (weighting, bounds):
        show(part(int(sys.argv[1]) if sys.argv[1:] else 2000))
