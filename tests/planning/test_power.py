"""The power formula agrees with statsmodels and with simulation."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.power import NormalIndPower

import ivrand
from ivrand import solve_power


def test_it_equals_statsmodels_and_solves_each_way():
    setting = {"compliance": 0.5, "sd": 2, "treated": 0.25}
    power = solve_power(effect=0.8, nobs=800, **setting)
    assert power == pytest.approx(NormalIndPower().power(0.2, 200, 0.05, ratio=3))
    assert solve_power(effect=0.8, power=power, **setting) == pytest.approx(800)
    assert solve_power(nobs=800, power=power, **setting) == pytest.approx(0.8)


@pytest.mark.parametrize("size", [1, 5])
def test_it_predicts_simulated_power(size):
    rng, n = np.random.default_rng(0), 1500
    village = np.arange(n) // size
    x, noise = rng.normal(size=(2, n)) + 0.5 * rng.normal(size=(2, n))[:, village]
    rows = pd.DataFrame({"x": x, "v": village, "a": 0, "b": rng.random(n) < 0.6})
    rows = rows.assign(u=x + noise, t=x + noise + 0.25)
    design = {"clusters": "v"} if size > 1 else {}
    population = ivrand.Population(rows, d0="a", d1="b", y0="u", y1="t", **design)
    study = ivrand.simulate(
        population, "y ~ d | z + x", methods=["wald", "ils"], seed=0
    )
    setting = {"compliance": 0.6, "sd": 2.5**0.5, "cluster_size": size, "icc": 0.2}
    predicted = [solve_power(effect=0.25, nobs=n, r2=r2, **setting) for r2 in (0, 0.5)]
    assert study.table.power.tolist() == pytest.approx(predicted, abs=0.06)


def test_uneven_clusters_need_more_rows():
    plan = {"effect": 0.2, "power": 0.8, "compliance": 0.5}
    uneven = solve_power(**plan, cluster_size=20, cluster_size_cv=0.5, icc=0.05)
    assert uneven / solve_power(**plan) == pytest.approx(2.2)


def test_it_predicts_simulated_power_with_uneven_clusters():
    rng, sizes = np.random.default_rng(0), np.tile([2, 2, 2, 18], 200)
    village = np.repeat(np.arange(len(sizes)), sizes)
    n = len(village)
    y = rng.normal(size=n) + rng.normal(size=len(sizes))[village]
    rows = pd.DataFrame({"v": village, "a": 0, "b": 1, "u": y, "t": y + 0.3})
    population = ivrand.Population(rows, d0="a", d1="b", y0="u", y1="t", clusters="v")
    study = ivrand.simulate(population, "y ~ d | z", methods="wald", seed=0)
    setting = {"compliance": 1, "sd": 2**0.5, "cluster_size": 6, "icc": 0.5}
    cv = sizes.std() / sizes.mean()
    predicted = solve_power(effect=0.3, nobs=n, cluster_size_cv=cv, **setting)
    assert study.table.power["wald"] == pytest.approx(predicted, abs=0.06)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"effect": 1}, "Give two"),
        ({"effect": 1, "nobs": 9, "power": 0.8}, "Give two"),
        ({"effect": 1, "power": 80}, "power must be"),
        ({"effect": 1, "power": 0.01}, "above alpha"),
        ({"effect": 0, "power": 0.8}, "effect of 0"),
        ({"effect": 1, "nobs": 9, "r2": 1}, "r2 must be"),
        ({"effect": 1, "nobs": 9, "cluster_size_cv": -1}, "cv must be 0 or more"),
        ({"effect": 1, "nobs": 9, "cluster_size_cv": np.nan}, "cv must be a finite"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ivrand.IVRandError, match=cause):
        solve_power(compliance=0.5, **arguments)
