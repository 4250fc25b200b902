"""Direct effects of the assignment."""

import pickle

import pytest

import ivrand
from tests.trials import DESIGNS, FORMULA, fit


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("sign", [1, -1])
def test_each_row_is_the_fit_of_a_shifted_outcome(data, design, sign):
    def shifted(gamma):
        rows = data.assign(y=sign * data.earnings - gamma * data.z)
        return ivrand.iv(FORMULA, rows, **DESIGNS[design]).fit(interval="fieller")

    found = shifted(0).sensitivity(alpha=0.1)
    assert shifted(found.breakdown).pvalues.item() == pytest.approx(0.1)
    assert found.table.index[0] < found.breakdown < found.table.index[-1]
    own = shifted(found.table.index[2])
    assert list(found.table.iloc[2]) == pytest.approx(
        [*own.params, *own.conf_int(0.1).iloc[0]]
    )
    assert f"breakdown value is {found.breakdown:.4g}" in " ".join(str(found).split())


def test_no_effect_breaks_down_at_once_and_needs_no_rows(data):
    result = fit("x2 ~ d | z", data)
    result.remove_data()
    found = pickle.loads(pickle.dumps(result.sensitivity([0.2, -0.1])))
    assert found.breakdown == 0
    assert list(found.table.index) == [0.2, -0.1]
    assert list(found.plot().lines[0].get_ydata()) == list(found.table.estimate[::-1])


@pytest.mark.parametrize("estimand", ["itt", "mcate", "mean_treated"])
def test_other_estimands_say_why_not(data, estimand):
    with pytest.raises(ivrand.IVRandError, match="no meaning"):
        ivrand.iv(FORMULA, data).fit(estimand=estimand).sensitivity()
