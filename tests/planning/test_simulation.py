"""A simulation is fit() on each of its draws, however it is run."""

import os
import pickle
import signal
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ivrand
from tests.trials import (
    DESIGNS,
    ESTIMANDS,
    FORMULA,
    METHODS,
    make_population,
    numbers,
    quietly,
)


def assert_equals_fit(study, formula, design, draws=4, **options):
    for i in range(draws):
        with quietly():
            model = ivrand.iv(formula, study.data(i), **design)
            for method in study.table.index:
                used = {} if method == "2sls" else dict(options)
                result = model.fit(method, **used)
                separated = "Separation" in " ".join(result.notes)
                batched = [study.estimates[method][i], study.std_errors[method][i]]
                margin = 0.05 * result.bse.iloc[0] if separated else 1e-6
                assert batched == pytest.approx(numbers(result), abs=margin, rel=0)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_each_draw_equals_fit(design, estimand):
    methods = METHODS + ["2sls"] * (estimand == "cate")
    study = ivrand.simulate(
        make_population(**design),
        FORMULA,
        draws=9,
        methods=methods,
        estimand=estimand,
        seed=0,
    )
    assert_equals_fit(study, FORMULA, design, estimand=estimand)


@pytest.mark.parametrize("options", [{}, {"cov_type": "loo"}, {"penalty": "firth"}])
def test_each_draw_equals_fit_under_separation(options):
    population = ivrand.datasets.ren_population(200, seed=0)
    study = ivrand.simulate(
        population,
        FORMULA,
        treated=0.3,
        draws=50,
        methods=["ob", "cob"],
        seed=0,
        **options,
    )
    assert_equals_fit(study, FORMULA, {}, draws=15, **options)


def test_each_draw_equals_fit_where_plain_newton_steps_overshoot():
    population = ivrand.datasets.ren_population(100, seed=0)
    options = {"estimand": "mcate"}
    study = ivrand.simulate(
        population, FORMULA, treated=0.3, draws=60, methods="ob", seed=0, **options
    )
    assert_equals_fit(study, FORMULA, {}, draws=60, **options)


def test_a_population_from_a_weighted_trial_with_counts_as_outcome(data):
    formula, design = "y ~ d | z + x2 + g", DESIGNS["all"]
    model = ivrand.iv(formula, data.assign(y=data.visits), **design)
    population = ivrand.Population.from_model(model, seed=0)
    study = ivrand.simulate(
        population, formula, draws=5, methods="cob", family="poisson", seed=0
    )
    assert_equals_fit(study, formula, design, family="poisson")


def test_the_table_describes_the_draws_and_counts_failures():
    rows = pd.DataFrame({"a": [0, 1] * 10, "u": np.arange(20.0)})
    rows = rows.assign(b=rows.a | (rows.index < 4), v=rows.u + 1)
    population = ivrand.Population(rows, d0="a", d1="b", y0="u", y1="v")
    study = ivrand.simulate(population, "y ~ d | z", draws=200, methods="wald", seed=0)
    no_uptake = [study.data(i).groupby("z").d.sum().nunique() == 1 for i in range(200)]
    assert study.estimates.wald.isna().tolist() == no_uptake
    row, error = study.table.loc["wald"], study.estimates.wald.dropna() - 1
    assert row.failed == sum(no_uptake) > 0
    assert row.rmse == pytest.approx(np.sqrt(np.mean(error**2)))
    assert row.coverage == np.mean(
        abs(error) <= stats.t.ppf(0.975, 18) * study.std_errors.wald.dropna()
    )
    assert "Failed draws" in str(study)
    assert max(map(len, str(study).splitlines())) <= 80
    assert str(pickle.loads(pickle.dumps(study))) == str(study)


def run(**options):
    population = ivrand.datasets.ren_population(2000, seed=0)
    return ivrand.simulate(population, FORMULA, draws=120, seed=3, **options).estimates


@pytest.mark.slow
def test_a_seed_gives_the_same_result_for_any_n_jobs():
    pd.testing.assert_frame_equal(run(n_jobs=2), run(), check_exact=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_the_same_call_runs_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            on_cluster = run()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 1
    pd.testing.assert_frame_equal(on_cluster, run(), check_exact=True)


def test_a_bar_shows_only_when_asked_for_or_watched(capsys):
    run()
    assert capsys.readouterr().err == ""
    run(progress=True)
    assert "120/120" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_run_and_the_next_one_works(n_jobs):
    code = f"""
import signal, ivrand
signal.signal(signal.SIGINT, signal.default_int_handler)
args = ivrand.datasets.ren_population(seed=0), "{FORMULA}"
try:
    ivrand.simulate(*args, draws=10**7, n_jobs={n_jobs}, progress=True)
except KeyboardInterrupt:
    print(len(ivrand.simulate(*args, draws=300, n_jobs={n_jobs}).estimates))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        seen = b""
        while seen.count(b"/10000000") < 2 and child.poll() is None:
            seen += child.stderr.read1()
        child.send_signal(signal.SIGINT)
        try:
            out, err = child.communicate(timeout=90)
        finally:
            child.kill()
    assert out.strip() == b"300"
    assert b"Warning" not in err


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("x1 ~ d | z", {}, "named y, d and z"),
        ("y ~ d | z + y0", {}, "no column 'y0'"),
        (FORMULA, {"draws": 0}, "draws must be"),
        (FORMULA, {"treated": 50}, "treated must be"),
        (FORMULA, {"treated": {0: 0.5}}, "no blocks"),
        (FORMULA, {"n_jobs": 0}, "n_jobs must be"),
        (FORMULA, {"seed": "a"}, "seed must be"),
        (FORMULA, {"method": "cob"}, "methods="),
    ],
)
def test_bad_arguments(formula, options, cause):
    with pytest.raises(ivrand.IVRandError, match=cause):
        ivrand.simulate(make_population(), formula, **options)


def test_a_method_without_error_covers(data):
    rows = data[["x1"]].assign(a=0, b=1, u=data.x1, v=data.x1 + 0.3)
    population = ivrand.Population(rows, d0="a", d1="b", y0="u", y1="v")
    study = ivrand.simulate(population, "y ~ d | z + x1", draws=50, seed=0)
    assert study.table.coverage["ils"] == 1


def test_every_draw_of_a_run_in_many_chunks_is_its_own():
    population = ivrand.datasets.ren_population(20_000, seed=0)
    study = ivrand.simulate(population, "y ~ d | z", draws=15, methods="wald", seed=0)
    gaps = [study.data(i).groupby("z")[["y", "d"]].mean().diff() for i in range(15)]
    assert study.estimates.wald.tolist() == pytest.approx(
        [g.y[1] / g.d[1] for g in gaps]
    )


def test_power_and_coverage_are_at_the_level_asked_for():
    rows = pd.DataFrame({"a": 0, "b": 1, "u": np.arange(20.0), "v": np.arange(3.0, 23)})
    population = ivrand.Population(rows, d0="a", d1="b", y0="u", y1="v")
    study = ivrand.simulate(
        population, "y ~ d | z", draws=40, methods="wald", alpha=0.3, seed=0
    )
    arms = [[arm.y for _, arm in study.data(i).groupby("z")] for i in range(40)]
    power = np.mean([stats.ttest_ind(y1, y0).pvalue < 0.3 for y0, y1 in arms])
    coverage = np.mean([stats.ttest_ind(y1 - 3, y0).pvalue > 0.3 for y0, y1 in arms])
    assert study.table.power["wald"] == pytest.approx(power)
    assert study.table.coverage["wald"] == pytest.approx(coverage)
