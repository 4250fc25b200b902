"""Populations know their truth, follow their design, and can mimic a trial."""

import numpy as np
import pandas as pd
import pytest

import ivrand
from ivrand import DataError, Population
from tests.trials import FORMULA, make_population

COLUMNS = {"d0": "d0", "d1": "d1", "y0": "y0", "y1": "y1"}
ROWS = pd.DataFrame(
    {
        "d0": [0, 0, 0, 0, 1, 0],
        "d1": [1, 1, 1, 1, 1, 0],
        "y0": [0, 0, 0, 1, 1, 1],
        "y1": [1, 1, 0, 1, 0, 0],
    }
)


def test_the_truth_is_about_compliers():
    truths = {
        "cate": 0.5,
        "mcate": 3,
        "odds_ratio": 9,
        "mean_treated": 0.75,
        "mean_untreated": 0.25,
    }
    population = Population(ROWS, **COLUMNS)
    assert {name: population.truth(name) for name in truths} == pytest.approx(truths)


def test_defiers_are_refused():
    with pytest.raises(DataError, match="monotonicity"):
        Population(ROWS.assign(d0=1), **COLUMNS)


def test_assignment_follows_the_design():
    population = make_population(blocks="site", clusters="village")
    data = population.assign({0: 0.25, 1: 0.5, 2: 0.75}, seed=0)
    villages = data.groupby(["site", "village"]).z.mean()
    assert set(villages) == {0, 1}
    by_site = villages.groupby("site")
    assert (
        by_site.sum().tolist() == (by_site.size() * [0.25, 0.5, 0.75]).round().tolist()
    )
    assert data.equals(population.assign({0: 0.25, 1: 0.5, 2: 0.75}, seed=0))


def test_the_papers_population_has_its_shares():
    data = ivrand.datasets.ren_population(100_000, rho=1, seed=0).assign(seed=0)
    assert data.groupby("z").d.mean().tolist() == pytest.approx([0.36, 0.86], abs=0.01)
    assert data[["x1", "x2"]].cov().to_numpy() == pytest.approx(np.eye(2) + 1, abs=0.03)


def test_thresholds_on_star_give_the_papers_population(star):
    population = Population.from_model(star, impute="threshold")
    assert "87.2% compliers" in repr(population)
    assert population.truth("cate") == pytest.approx(0.015, abs=5e-4)
    assert population.truth("mcate") == pytest.approx(1.032, abs=1e-3)


@pytest.mark.parametrize("outcome", ["y", "visits"])
def test_imputing_keeps_what_was_observed_and_the_uptake(data, outcome):
    data["y"] = data[outcome]
    population = Population.from_model(ivrand.iv(FORMULA, data), seed=0)
    first, second = (population.assign(seed=seed) for seed in (1, 2))
    same_arm = first.z == data.z
    assert first[same_arm].equals(
        data.loc[same_arm, first.columns].astype(first.dtypes)
    )
    same_treatment = first.d == second.d
    assert first.y[same_treatment].equals(second.y[same_treatment])
    assert set(first.y) <= set(data.y)
    uptake = pd.concat([first, second]).groupby("z").d.mean()
    assert uptake.tolist() == pytest.approx(
        data.groupby("z").d.mean().tolist(), abs=0.05
    )


def test_a_design_made_from_a_covariate_does_not_replace_it(data):
    model = ivrand.iv(FORMULA, data, blocks=data.x1 > 0, weights=data.x2**2)
    trial = Population.from_model(model, seed=0).assign(seed=0)
    assert trial[["x1", "x2"]].equals(data[["x1", "x2"]])
    assert trial["x1_blocks"].equals(data.x1 > 0)
    assert trial["x2_weights"].corr(data.x2**2) == pytest.approx(1)
