"""Made-up trials, and short ways to compare fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ivrand

METHODS = ["wald", "ils", "ob", "cob"]
ESTIMANDS = ["cate", "mcate", "odds_ratio", "mean_treated", "mean_untreated"]
FORMULA = "y ~ d | z + x1 + x2"
STAR = (
    "goodstanding_year1 ~ signup | z + female + age + gpa0 + english + hcom + "
    "chooseUTM + graddeg + finish4 + lm_rarely + lm_never + mom1 + mom2 + dad1 + dad2"
)
DESIGNS = {
    "complete": {},
    "weights": {"weights": "w"},
    "blocks": {"blocks": "site"},
    "pairs": {"blocks": "pair"},
    "clusters": {"clusters": "village"},
    "all": {"blocks": "site", "clusters": "village", "weights": "w"},
}


def make_trial(n=600, seed=0):
    """A trial whose assignment fits every entry of DESIGNS."""
    rng = np.random.default_rng(seed)
    row = np.arange(n)
    z = row % 2
    x1, x2 = rng.normal(size=(2, n))
    d = (rng.random(n) < expit(-1.5 + 3 * z + 0.6 * x1)).astype(int)
    site = np.searchsorted([n // 12 * 2, n // 12 * 6], row, side="right")
    return pd.DataFrame(
        {
            "y": (rng.random(n) < expit(-0.4 + 0.8 * d + x1 - 0.7 * x2)).astype(int),
            "earnings": 10 + 2 * d + 3 * x1 + rng.normal(size=n),
            "visits": rng.poisson(np.exp(0.3 + 0.4 * d + 0.4 * x2)),
            "d": d,
            "z": z,
            "x1": x1,
            "x2": x2,
            "g": rng.choice(["north", "south", "west"], n),
            "w": rng.uniform(0.5, 2, n),
            "site": site,
            "pair": row // 2,
            "village": 2 * (10 * site + rng.integers(0, 8, n)) + z,
        }
    )


def make_population(n=240, seed=0, **design):
    data = make_trial(n, seed).drop(columns=["z", "earnings", "visits"])
    rng = np.random.default_rng(seed + 1)
    data["d0"] = data.d * (rng.random(n) < 0.2)
    data["d1"] = data.d | (rng.random(n) < 0.7)
    data["y1"] = data.y | (rng.random(n) < 0.2)
    data = data.rename(columns={"y": "y0"}).drop(columns="d")
    return ivrand.Population(data, d0="d0", d1="d1", y0="y0", y1="y1", **design)


def numbers(result):
    return [result.params.iloc[0], result.bse.iloc[0]]


def fit(formula, data, method=None, **design):
    return ivrand.iv(formula, data, **design).fit(method)


def assert_same(result, reference, rel=1e-7):
    assert numbers(result) == pytest.approx(numbers(reference), rel=rel, abs=1e-12)
    assert result.nobs == reference.nobs
    assert result.df_resid == pytest.approx(reference.df_resid)


def notes(result):
    return " ".join(result.notes)


def quietly():
    """Allow our own warnings, where a test is about something else."""
    return warnings.catch_warnings(action="ignore", category=ivrand.IVRandWarning)
