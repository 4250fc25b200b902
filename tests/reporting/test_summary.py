"""A summary prints what its tables hold, as statsmodels' does."""

import pickle

import pytest
from statsmodels.iolib.table import SimpleTable

from tests.trials import FORMULA, fit


@pytest.fixture
def result(data):
    return fit(FORMULA, data)


def forms(summary):
    return [str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()]


def test_added_tables_show_and_stay_text(result):
    summary = result.summary()
    summary.add_table_params(result, xname=["<b>again"], alpha=0.1)
    summary.add_table_2cols(result, gleft=[("Site:", ["a_b"])], gright=[("Wave:", [2])])
    summary.add_table_2cols(result, title="Defaults")
    summary.tables.append(
        SimpleTable([[77.123]], stubs=["=1+1"], title="Mine", data_fmts=["%.1f"])
    )
    for text in forms(pickle.loads(pickle.dumps(summary))):
        assert all(s in text for s in ("again", "0.95", "Wave", "600", "Mine", "77"))
    assert "77.12" not in str(summary)
    assert "P>|t|" not in str(summary)
    assert "<b>" not in summary.as_html()
    assert r"a\_b" in summary.as_latex()
    assert "'=1+1" in summary.as_csv()


def test_changed_and_removed_tables_show(result):
    summary = result.summary()
    summary.tables[0][1][1].data = "Employed"
    summary.tables[1][1][0].data = "Training"
    del summary.tables[2]
    summary.extra_txt = "My note"
    for text in forms(summary):
        assert all(word in text for word in ("Employed", "Training", "My note"))
        assert "Fieller" not in text
    summary.tables = summary.tables[1:]
    assert "Employed" not in str(summary)
    assert "Training" not in str(result.summary())
