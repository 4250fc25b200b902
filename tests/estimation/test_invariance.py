"""What must not matter does not, for any method, design and standard error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ivrand
from tests.trials import DESIGNS, METHODS, assert_same, make_trial, quietly

FORMULA = "y ~ d | z + x1 + x2 + g"
settings_of_a_fit = st.tuples(
    st.integers(0, 10_000),
    st.sampled_from(list(DESIGNS)),
    st.sampled_from([*METHODS, "2sls"]),
    st.sampled_from(["cate", "mcate"]),
    st.sampled_from(["neyman", "loo"]),
)


def fit(setting, data, formula=FORMULA, **more):
    _, design, method, estimand, cov_type = setting
    options = {} if method == "2sls" else {"estimand": estimand, "cov_type": cov_type}
    with quietly():
        return ivrand.iv(formula, data, **DESIGNS[design], **more).fit(
            method, **options
        )


@given(settings_of_a_fit)
def test_row_order(setting):
    data = make_trial(300, setting[0])
    assert_same(fit(setting, data.sample(frac=1, random_state=1)), fit(setting, data))


@given(settings_of_a_fit, st.integers(-9, 9), st.floats(-1e4, 1e4))
def test_units_of_covariates(setting, power, shift):
    data = make_trial(300, setting[0])
    other = data.assign(x1=data.x1 * -(10.0**power), x2=data.x2 + shift)
    assert_same(fit(setting, other), fit(setting, data))


@given(settings_of_a_fit, st.permutations(["a", "b", "c", "d"]))
def test_reference_level_even_with_a_category_in_one_row(setting, names):
    data = make_trial(300, setting[0])
    data.loc[7, "g"] = "island"
    relabel = dict(zip(sorted(set(data.g)), names, strict=True))
    other = fit(setting, data.assign(g=data.g.map(relabel)), "y ~ d | z + g + x2 + x1")
    assert_same(other, fit(setting, data), rel=1e-5)


@given(settings_of_a_fit)
def test_swapping_the_arms(setting):
    data = make_trial(300, setting[0])
    assert_same(fit(setting, data.assign(z=1 - data.z)), fit(setting, data))


@given(settings_of_a_fit)
def test_counts_equal_repeated_rows(setting):
    data = make_trial(200, setting[0])
    data["n"] = np.random.default_rng(setting[0]).integers(0, 4, len(data))
    repeated = data.loc[data.index.repeat(data.n)]
    assert_same(fit(setting, data, freq_weights="n"), fit(setting, repeated))


@pytest.mark.parametrize("method", METHODS)
def test_a_billion_rows_of_counts_are_not_expanded(data, method):
    with quietly():  # at this size, the chance imbalance contradicts the design
        few, many = (
            ivrand.iv(FORMULA, data.assign(n=n), freq_weights="n").fit(method)
            for n in (20_000, 2_000_000)
        )
    assert many.nobs == 1_200_000_000
    assert many.params.iloc[0] == pytest.approx(few.params.iloc[0])
    assert 10 * many.bse.iloc[0] == pytest.approx(few.bse.iloc[0], rel=1e-5)
