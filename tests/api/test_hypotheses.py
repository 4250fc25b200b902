"""t_test and wald_test."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

import ivrand
from tests.trials import FORMULA, fit


@pytest.mark.parametrize("design", [{}, {"clusters": "village"}])
@pytest.mark.parametrize("hypothesis", ["d = 0.1", "2 * d = 0.2", ([[1]], [0.1])])
def test_a_value_of_the_effect(data, design, hypothesis):
    result = fit(FORMULA, data, **design)
    t = (result.params.iloc[0] - 0.1) / result.bse.iloc[0]
    p = 2 * stats.t.sf(abs(t), min(result.df_resid, 1e12))
    single, squared = result.t_test(hypothesis), result.wald_test(hypothesis)
    assert isinstance(single, ContrastResults)
    assert np.ravel([single.tvalue.item(), single.pvalue]) == pytest.approx([t, p])
    assert [squared.statistic, squared.pvalue] == pytest.approx([t**2, p])
    assert "coef" in str(single.summary())


def test_the_ends_of_a_fieller_set_are_just_rejected(data):
    result = ivrand.iv(FORMULA, data).fit(estimand="mcate")
    for end in result.conf_set().intervals[0]:
        assert result.t_test(f"d = {end}").pvalue == pytest.approx(0.05)


@pytest.mark.parametrize("hypothesis", ["x1 = 0", [[1, 0]], "d = d", None])
def test_other_hypotheses_are_refused(data, hypothesis):
    with pytest.raises(ivrand.IVRandError, match="only coefficient"):
        fit(FORMULA, data).t_test(hypothesis)
