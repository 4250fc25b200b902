"""Plots show the numbers of their tables, and matplotlib stays optional."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import ivrand
from tests.trials import FORMULA, make_population


@pytest.mark.parametrize(("estimand", "null"), [("cate", 0), ("mcate", 1)])
def test_the_forest_plot_shows_intervals_and_the_null(data, estimand, null):
    comparison = ivrand.iv(FORMULA, data).compare(estimand=estimand)
    ax = comparison.plot()
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    assert ends == pytest.approx(comparison.table[["ci_lower", "ci_upper"]].to_numpy())
    assert list(ax.lines[-1].get_xdata()) == [null, null]


def test_diagnostic_plots_keep_names_as_text(data):
    name = r"cost $\nosuch{$"
    report = ivrand.iv(
        f"y ~ d | z + `{name}`", data.rename(columns={"x1": name})
    ).diagnose()
    balance, profile = report.plot().figure.axes
    balance.figure.canvas.draw()
    assert balance.get_yticklabels()[0].get_text() == name
    assert len(profile.containers) == 3


def test_every_plot_draws_on_the_axes_given(data, vitamin_a):
    model = ivrand.iv(FORMULA, data)
    study = ivrand.simulate(make_population(), FORMULA, draws=20, seed=0)
    test = model.fit().randomization_test(draws=20, seed=0)
    for shown in (model.compare(), model.diagnose(), vitamin_a.diagnose(), study, test):
        ax = pyplot.subplots()[1]
        assert shown.plot(ax) is ax
        assert ax.lines


def test_without_matplotlib_only_plots_fail():
    code = """
import sys
sys.modules["matplotlib"] = None
import ivrand
data = ivrand.datasets.ren_population(seed=0).assign(seed=0)
ivrand.iv("y ~ d | z", data).compare().plot()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError: Plots need matplotlib" in done.stderr
    assert "'plot' extra" in done.stderr


def test_the_violin_plot_marks_the_effect_among_compliers():
    rows = {"a": 0, "b": [0, 1, 1, 1] * 20, "u": np.arange(80.0)}
    rows["v"] = rows["u"] + [50, 1, 2, 6] * 20
    population = ivrand.Population(pd.DataFrame(rows), d0="a", d1="b", y0="u", y1="v")
    ax = ivrand.simulate(population, "y ~ d | z", draws=20, seed=0).plot()
    (line,) = (line for line in ax.lines if line.get_label() == "true value")
    assert line.get_ydata() == pytest.approx([3, 3])


def test_constant_columns_are_not_drawn(data):
    ax = ivrand.iv("y ~ d | z + x1 + one", data.assign(one=1)).diagnose().plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x1"]
