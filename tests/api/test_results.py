"""Results read like statsmodels', and tell the truth about the fit."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary import Summary

import ivrand
from tests.trials import (
    DESIGNS,
    ESTIMANDS,
    FORMULA,
    METHODS,
    assert_same,
    fit,
    notes,
)


def test_the_names_of_statsmodels(data):
    result = fit(FORMULA, data)
    estimate, error = result.params["d"], result.bse["d"]
    assert result.tvalues["d"] == pytest.approx(estimate / error)
    assert result.pvalues["d"] == pytest.approx(
        2 * stats.norm.sf(abs(estimate / error))
    )
    interval = stats.norm.interval(0.9, estimate, error)
    assert result.conf_int(0.1).loc["d"].tolist() == pytest.approx(interval)
    assert result.cov_params().loc["d", "d"] == pytest.approx(error**2)
    assert (result.nobs, result.df_resid) == (600, np.inf)
    assert result.to_frame().loc["d", "estimate"] == estimate


def test_default_methods(data):
    formulas = ["y ~ d | z", FORMULA, "earnings ~ d | z + x1"]
    assert [fit(f, data).method for f in formulas] == ["wald", "cob", "ils"]


def test_the_itt_effects_of_ils_are_those_of_an_interacted_regression(data):
    itt = fit(FORMULA, data, "ils").itt["estimate"]
    for response in "yd":
        peer = smf.ols(f"{response} ~ z * (center(x1) + center(x2))", data).fit()
        assert itt[response] == pytest.approx(peer.params["z"])


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("design", DESIGNS)
def test_the_summary_fits_in_80_columns(data, estimand, design):
    result = ivrand.iv(FORMULA, data, **DESIGNS[design]).fit(estimand=estimand)
    summary = result.summary()
    assert isinstance(summary, Summary)
    assert max(map(len, str(summary).splitlines())) <= 80
    for fact in (FORMULA, "cob", estimand, "Design", "Uptake", "First-stage F", "300"):
        assert fact in str(summary)
    assert ("null = 1" in str(summary)) == (estimand in ("mcate", "odds_ratio"))


def test_compare_holds_each_fit(data):
    model = ivrand.iv(FORMULA, data)
    table = model.compare(alpha=0.1).table
    for method in METHODS:
        row = model.fit(method).to_frame(0.1).iloc[0]
        shared = table.columns[:-1]
        assert table.loc[method, shared].tolist() == pytest.approx(row[shared].tolist())
    alone = model.compare(["cob"]).table.loc["cob", "variance_reduction"]
    assert alone == pytest.approx(1 - (table.std_err.cob / table.std_err.wald) ** 2)


def test_separation_is_noted_and_collinearity_is_harmless():
    data = ivrand.datasets.ren_population(seed=0).assign(seed=0)
    result = fit(FORMULA, data)
    assert "Separation" in notes(result)
    assert_same(fit(FORMULA + " + I(x1 - x2)", data), result, rel=1e-4)


def test_changing_what_was_handed_out_changes_nothing(data):
    result = fit(FORMULA, data)
    before = str(result.summary())
    params = result.params
    params.iloc[0], params.index.name = 9, "other"
    result.notes.append("mine")
    data.loc[:, ["x1", "y"]] = 0
    assert str(result.summary()) == str(result.model.fit().summary()) == before


def test_results_survive_pickle_into_a_new_process_and_deepcopy(data, tmp_path):
    def square(x):
        return x**2

    result = ivrand.iv("y ~ d | z + square(x1) + bs(x2, df=4) + g", data).fit()
    assert_same(copy.deepcopy(result).model.fit(), result)
    (tmp_path / "fit").write_bytes(pickle.dumps(result))
    code = "import pickle; print(pickle.load(open('fit', 'rb')).model.fit().summary())"
    text = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, text=True
    )
    assert text.strip() == str(result.summary()).strip()
