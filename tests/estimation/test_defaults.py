"""What fit() gives with no options holds in ordinary, awkward trials."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ivrand
from tests.trials import DESIGNS, FORMULA, METHODS, assert_same, make_trial, quietly


def coverage(rows, formula, method, treated=0.5, **design):
    rows = rows.assign(d0=0, d1=1, y1=rows.y0)
    population = ivrand.Population(rows, d0="d0", d1="d1", y0="y0", y1="y1", **design)
    study = ivrand.simulate(
        population, formula, methods=method, treated=treated, draws=2000, seed=0
    )
    return study.table.loc[method]


@pytest.mark.parametrize("sizes", [[500, 500], [2] * 50 + [100, 100]])
def test_a_rare_covariate_does_not_pick_up_the_level_of_its_block(sizes):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    rows = pd.DataFrame({"site": site, "rare": np.arange(len(site)) == len(site) - 1})
    rows["y0"] = 5.0 * (site == site.max()) + rng.normal(size=len(site))
    found = coverage(rows, "y ~ d | z + rare", "ils", blocks="site")
    assert found.coverage > 0.93
    assert found.rmse_ratio < 1.1


def test_many_covariates_do_not_shorten_the_interval():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(100, 10))).add_prefix("x")
    formula = "y ~ d | z + " + " + ".join(rows)
    rows["y0"] = rng.random(100) < 0.5
    assert coverage(rows, formula, "cob").coverage > 0.93


def test_a_giant_cluster_does_not_shorten_the_interval():
    village = np.repeat(np.arange(20), [150] + [10] * 19)
    rng = np.random.default_rng(0)
    y = (village == 0) + rng.normal(0, 0.3, 20)[village] + rng.normal(size=340)
    data = pd.DataFrame({"y": y, "z": village % 2, "village": village})
    model = ivrand.iv("y ~ z | z", data, clusters="village")
    with pytest.warns(ivrand.SmallSampleWarning, match="44% of all the weight"):
        result = model.fit()
    assert result.cov_type == "loo"
    with quietly():
        assert result.bse.z > 1.5 * model.fit(cov_type="neyman").bse.z


def test_uneven_weights_get_the_quantiles_of_their_few_degrees_of_freedom(data):
    data["w"] = np.where(data.index < 16, 100, 1)
    with quietly():
        result = ivrand.iv("earnings ~ d | z", data, weights="w").fit()
    assert result.df_resid < 30
    assert np.ptp(result.conf_int().to_numpy()) == pytest.approx(
        2 * stats.t.ppf(0.975, result.df_resid) * result.bse.d
    )


def test_rare_events_in_unequal_arms_warn_and_the_remedy_holds():
    counts = {"y": [0, 0, 1], "z": [1, 0, 0], "n": [200, 1775, 25]}
    model = ivrand.iv("y ~ z | z", counts, freq_weights="n")
    with pytest.warns(ivrand.SmallSampleWarning, match="randomization_test"):
        result = model.fit()
    assert result.randomization_test(seed=0).pvalue == pytest.approx(
        stats.hypergeom.pmf(0, 2000, 25, 200), abs=0.01
    )


def test_balance_has_the_variance_of_all_assignments():
    x = np.array([0, 0, 0, 1, 0, 0, 1, 0, 0.0])
    data = pd.DataFrame({"y": np.arange(9.0), "z": np.arange(9) < 3, "x": x})
    gaps = [
        x[list(arm)].mean() - np.delete(x, arm).mean()
        for arm in itertools.combinations(range(9), 3)
    ]
    table = ivrand.iv("y ~ z | z + x", data).balance()
    assert table.std_err["x"] == pytest.approx(np.std(gaps))


def test_a_rare_category_missing_from_a_small_arm_is_no_imbalance():
    row = np.arange(1000)
    data = pd.DataFrame({"y": row % 7, "z": row < 100, "rare": row >= 990})
    assert ivrand.iv("y ~ z | z + rare", data).balance().pvalue["rare"] > 0.2


@given(
    st.integers(0, 10_000),
    st.sampled_from([[2] * 60, [3] * 40, [2] * 10 + [3] * 10 + [30, 40], [50, 70]]),
    st.sampled_from(["wald", "ils", "2sls"]),
    st.sampled_from([None, "neyman", "loo"]),
)
def test_the_level_of_a_block_changes_no_linear_method(seed, sizes, method, cov_type):
    data = make_trial(120, seed).assign(site=np.repeat(range(len(sizes)), sizes))
    moved = data.assign(earnings=data.earnings + 100 * (data.site == seed % len(sizes)))
    options = {} if method == "2sls" else {"cov_type": cov_type}
    with quietly():
        results = [
            ivrand.iv("earnings ~ d | z + x1 + g", d, blocks="site").fit(
                method, **options
            )
            for d in (data, moved)
        ]
    assert_same(*results)


@given(st.integers(0, 10_000), st.sampled_from(list(DESIGNS)), st.integers(60, 150))
def test_each_row_of_compare_is_a_fit(seed, design, pairs):
    model = ivrand.iv(FORMULA + " + g", make_trial(2 * pairs, seed), **DESIGNS[design])
    with quietly():
        table = model.compare([*METHODS, "2sls"]).table.iloc[:, :-1]
        for method, row in table.iterrows():
            own = model.fit(method).to_frame().iloc[0][table.columns]
            assert row.tolist() == pytest.approx(own.tolist())


@pytest.mark.parametrize("design", DESIGNS)
def test_itt_is_the_reduced_form_and_needs_no_uptake(data, design):
    model = ivrand.iv("earnings ~ d | z + x1", data, **DESIGNS[design])
    idle = ivrand.iv("earnings ~ d | z + x1", data.assign(d=0), **DESIGNS[design])
    reduced = model.fit(cov_type="loo").itt.iloc[0]
    result = idle.fit(estimand="itt", cov_type="loo")
    assert [result.params.d, result.bse.d] == pytest.approx(reduced[:2].tolist())


def test_the_fieller_set_can_be_the_interval(data):
    model = ivrand.iv(FORMULA, data)
    result = model.fit(interval="fieller")
    assert [tuple(result.conf_int().loc["d"])] == model.fit().conf_set().intervals
    assert result.pvalues.d == pytest.approx(result.itt.pvalue["y"])
    with pytest.raises(ivrand.IVRandError, match="no Fieller"):
        model.fit(estimand="odds_ratio", interval="fieller")
