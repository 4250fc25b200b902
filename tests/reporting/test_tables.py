"""Tables hold the results, and users' text stays text in each format."""

import csv
import io

import pytest
from statsmodels.iolib.summary2 import summary_col

import ivrand
from tests.trials import FORMULA, fit, quietly


@pytest.fixture
def results(data):
    return [fit(FORMULA, data), fit("earnings ~ d | z", data, clusters="village")]


@pytest.mark.parametrize("form", ["as_text", "as_latex", "as_html", "as_markdown"])
def test_each_format_holds_the_results(results, form):
    text = getattr(ivrand.table(results, ["Main", "Pay"]), form)()
    pay = results[1].to_frame().iloc[0]
    numbers = [f"{pay.estimate:.3f}", f"({pay.std_err:.3f})", f"{pay.ci_upper:.3f}"]
    for part in ["Main", "Pay", "cob", "clustered", "600", "First stage", *numbers]:
        assert part in text


def test_a_weak_result_carries_its_fieller_set(data):
    with quietly():
        weak = fit("y ~ d | z", data.assign(d=(data.pair % 2 == 0) | (data.index == 3)))
    assert "Fieller set is (-inf" in " ".join(str(ivrand.table([weak])).split())


def test_bad_arguments(results):
    with pytest.raises(ivrand.IVRandError, match="2 results and 1 name"):
        ivrand.table(results, ["only"])
    with pytest.raises(ivrand.IVRandError, match="got RandomizedIV"):
        ivrand.table([results[0].model])


def test_results_work_in_summary_col(results):
    text = str(summary_col(results, float_format="%.4f"))
    assert all(
        f"{r.params.d:.4f}" in text and f"({r.bse.d:.4f})" in text for r in results
    )


@pytest.mark.slow
def test_results_work_in_maketables(results):
    import maketables

    html = maketables.ETable(results).make(type="gt").as_raw_html()
    assert all(f"{r.params.d:.3f}" in html for r in results)
    assert "earnings" in html
    assert results[0].params.index.name is None


def reports(data, name):
    """Use a name in every role in turn, and return each report that shows it."""
    for column in ("y", "d", "z", "x1", "site"):
        term = {c: f"`{name}`" if c == column else c for c in ("y", "d", "z", "x1")}
        model = ivrand.iv(
            "{y} ~ {d} | {z} + {x1} + g".format(**term),
            data.assign(g=data.g.replace("west", name)).rename(columns={column: name}),
            blocks=name if column == "site" else None,
        )
        yield from (
            r.summary() for r in (model.fit(), model.compare(), model.diagnose())
        )
    yield ivrand.table([model.fit()], [name])


def test_html_is_escaped(data):
    for report in reports(data, "<b>x</b>"):
        assert "<b>" not in report.as_html()
        assert "&lt;b&gt;x" in report.as_html()
    assert "<b>" not in report.as_markdown()


def test_latex_is_escaped(data):
    for report in reports(data, "a_b & 5%"):
        assert r"a\_b \& 5\%" in report.as_latex()
        assert "a_b" not in report.as_latex()


def test_no_csv_cell_is_a_formula(data):
    for report in list(reports(data, "=1+1"))[:-1]:
        cells = [
            cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row
        ]
        assert any("=1+1" in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize("mark", "\\`*_[]|$~^#@")
def test_markdown_is_escaped(results, mark):
    header = ivrand.table(results[:1], [f"a{mark}b"]).as_markdown().splitlines()[0]
    assert header.endswith(f"| a\\{mark}b |")


def test_no_name_is_a_latex_command(results):
    latex = ivrand.table(results[:1], [r"\bf{$#~^}"]).as_latex()
    assert r"\textbackslash{}bf\{\$\#\textasciitilde{}\textasciicircum{}\}" in latex


@pytest.mark.parametrize("sign", "=+-@")
def test_each_sign_that_starts_a_formula_is_quoted_in_csv(data, sign):
    name = f"{sign}SUM(A1)"
    summary = fit(f"`{name}` ~ d | z", data.rename(columns={"y": name})).summary()
    rows = csv.reader(io.StringIO(summary.as_csv()))
    assert f"'{name}" in [cell for row in rows for cell in row]


def test_a_carriage_return_starts_no_row_in_csv(data):
    data["g"] = data.g.replace("west", "a\r=1+1")
    written = ivrand.iv("y ~ d | z + g", data).diagnose().summary().as_csv()
    assert not any(line.startswith("=") for line in written.splitlines())
    assert "a =1+1" in written
