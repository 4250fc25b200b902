"""The four analyses of compare_analyses()."""

import pickle
import re

import pytest
import statsmodels.formula.api as smf

import ivrand
from tests.trials import DESIGNS, FORMULA, numbers


@pytest.mark.parametrize("design", ["complete", "blocks", "all"])
def test_each_row_is_its_own_fit(data, design):
    model = ivrand.iv(FORMULA, data, **DESIGNS[design])
    table = model.compare_analyses().table[["estimate", "std_err"]]
    assert list(table.loc["complier"]) == pytest.approx(numbers(model.fit()))
    assert list(table.loc["itt"]) == pytest.approx(numbers(model.fit(estimand="itt")))
    formula = "y ~ d + x1 + x2" + " + C(site)" * (design != "complete")
    for name, rows in [("as_treated", data), ("per_protocol", data[data.d == data.z])]:
        if design == "all":
            peer = smf.wls(formula, rows, weights=rows.w).fit(
                cov_type="cluster", cov_kwds={"groups": rows.village}
            )
        else:
            peer = smf.ols(formula, rows).fit(cov_type="HC1")
        assert list(table.loc[name]) == pytest.approx([peer.params.d, peer.bse.d])


def test_the_report_marks_what_is_protected(data):
    found = pickle.loads(
        pickle.dumps(ivrand.iv(FORMULA, data).compare_analyses("2sls"))
    )
    assert found.table.protected.tolist() == [True, False, False, True]
    assert re.search(r"as_treated.* no\n", str(found))
    assert "not protected" in found.plot().get_yticklabels()[1].get_text()
