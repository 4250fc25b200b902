"""The process is left as it was found, and its settings are respected."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

import ivrand
from tests.trials import FORMULA, fit, make_population, numbers


def test_threads_leave_the_warning_filters(data):
    formula = "y ~ d | z + bs(x1, df=4) + g + I(x2.fillna(0) > 0)"
    expected, before = numbers(fit(formula, data)), list(warnings.filters)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda _: numbers(fit(formula, data)), range(40)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
    assert found == [expected] * 40


def test_numpy_may_raise_on_every_error(data):
    def work():
        model = ivrand.iv("y ~ d | z + x1 + I(x2 * 40)", data.assign(d=data.d * data.z))
        test = model.fit().randomization_test(draws=50, seed=0)
        study = ivrand.simulate(make_population(), FORMULA, draws=20, seed=0)
        return list(map(repr, (model.compare(), model.diagnose(), test, study)))

    expected = work()
    with np.errstate(all="raise"):
        assert work() == expected
        assert set(np.geterr().values()) == {"raise"}


def estimates(**options):
    study = ivrand.simulate(make_population(), FORMULA, draws=600, seed=0, **options)
    return study.estimates


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_joblib_may_be_configured(backend):
    expected = estimates()
    with joblib.parallel_config(backend, n_jobs=2):
        assert estimates().equals(expected)


@pytest.mark.parametrize("stream", [None, object()])
def test_there_may_be_no_stderr(monkeypatch, stream):
    expected = estimates()
    monkeypatch.setattr(sys, "stderr", stream)
    assert estimates(progress=True).equals(expected)
