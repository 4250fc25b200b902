"""The table and the plot of several effects."""

import csv
import io

import pytest

import ivrand

NAME = "=<b>earnings_in_the_fourth_year_after_assignment</b> & 5% " * 2


@pytest.fixture
def results(data):
    data = data.assign(**{NAME: 1e4 * data.earnings}, g=data.g.replace("west", "<i>&"))
    return ivrand.multi_iv(f"y + `{NAME}` ~ d | z + x1", data, by="g").fit()


def test_the_table_has_panels_and_keeps_text_safe(results):
    summary, row = results.summary(), results.table.loc["y", "north"]
    text = summary.as_text()
    assert max(map(len, text.splitlines())) <= 100
    assert "Panel B: g = north" in text
    assert f"({row.std_err:.3f})" in text
    assert "<b>" not in summary.as_html() + summary.as_latex()
    assert "<i>" not in summary.as_html()
    cells = [c for line in csv.reader(io.StringIO(summary.as_csv())) for c in line]
    assert not any(cell.startswith("=") for cell in cells)


def test_the_plot_puts_outcomes_on_one_scale(results):
    (points,) = [line for line in results.plot().lines if line.get_marker() == "o"]
    assert len(points.get_xdata()) == 6
    assert 0 < min(points.get_xdata()) < max(points.get_xdata()) < 2


def test_a_regression_table_has_the_control_mean_and_the_itt(data):
    results = ivrand.multi_iv("y + visits ~ d | z", data).fit()
    lines = ivrand.table(results).as_markdown().splitlines()
    means = data.groupby("z")[["y", "visits"]].mean()
    for stub, values in [("Control mean", means.loc[0]), ("ITT", means.diff().loc[1])]:
        (line,) = [line for line in lines if line.startswith(f"| {stub}")]
        assert list(map(float, line.split("|")[2:4])) == pytest.approx(
            list(values), abs=1e-3
        )
