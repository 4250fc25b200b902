"""Each cause of a doubtful interval warns once, at the user's line."""

import warnings

import numpy as np
import pytest

import ivrand
from tests.trials import DESIGNS, FORMULA, METHODS


def caught(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        call(*arguments, **options)
    assert all(w.filename == __file__ for w in found)
    return [str(w.message) for w in found]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_healthy_trial_gets_none(data, design):
    assert caught(ivrand.iv(FORMULA, data, **DESIGNS[design]).compare) == []


def test_covariates_that_contradict_the_design(data):
    model = ivrand.iv(FORMULA, data.assign(x2=data.x2 + data.z))
    (message,) = caught(model.compare)
    assert "most of all in 'x2'" in message


def test_weights_that_undo_the_assignment_again(data):
    data = data[(data.site > 0) | (data.z == 1) | (data.index % 6 == 0)]
    share = data.groupby("site").z.transform("mean")
    weights = 1 / np.where(data.z, share, 1 - share)
    model = ivrand.iv(FORMULA, data, blocks="site", weights=weights)
    (message,) = caught(model.compare)
    assert "count twice" in message


def test_too_few_clusters_for_their_covariates(data):
    data["village"] = data.index % 12
    for name in ("a", "b", "c"):
        data[name] = np.random.default_rng(ord(name)).normal(size=12)[data.village]
    model = ivrand.iv("earnings ~ d | z + a + b + c", data, clusters="village")
    assert sum("too few for 4" in m for m in caught(model.compare, METHODS)) == 1
    assert caught(model.fit, "wald") == []


def test_2sls_on_pairs_of_clusters(data):
    data["village"] = data.index % 40
    model = ivrand.iv(FORMULA, data, blocks=data.village // 2, clusters="village")
    (message,) = caught(model.fit, "2sls")
    assert "any other method" in message


def test_a_ratio_whose_interval_goes_below_zero():
    counts = {"y": [1, 0, 1, 0], "z": [1, 1, 0, 0], "n": [2, 498, 30, 470]}
    model = ivrand.iv("y ~ z | z", counts, freq_weights="n")
    (message,) = caught(model.fit, estimand="mcate")
    assert "below 0" in message
    assert caught(model.fit, estimand="mcate", interval="fieller") == []
