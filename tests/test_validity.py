"""A quick part of the validity benchmark, which catches gross faults only."""

import pytest
from scipy.stats import binom

import ivrand
from tests.benchmarks import validity
from tests.benchmarks.scenarios import BY_NAME, SCENARIOS

pytestmark = pytest.mark.slow
DRAWS = 60
FALSE_ALARM = 0.001
# One for each kind of design.
QUICK = [
    "60 rows; normal; many",
    "2 sites of 400, far apart; normal; dummies",
    "15 pairs; normal; few",
    "33 blocks of 2 to 60; normal; dummies",
    "8 clusters of 30; normal; few",
    "200 rows, very uneven weights; normal; none",
]


def most(draws):
    """Return the count that events of chance 5% exceed only as a false alarm."""
    return binom.isf(FALSE_ALARM, draws, 0.05)


@pytest.fixture(scope="module")
def fits():
    return {name: validity.replay(BY_NAME[name], DRAWS) for name in QUICK}


@pytest.mark.parametrize("name", QUICK)
def test_the_default_interval_covers(fits, name):
    assert len(fits[name]) == DRAWS
    assert (~fits[name].covers).sum() <= most(DRAWS)


def test_the_default_interval_covers_over_all_designs(fits):
    assert sum((~run.covers).sum() for run in fits.values()) <= most(DRAWS * len(fits))


def test_the_levels_of_sites_do_not_lengthen_the_interval(fits):
    assert fits["2 sites of 400, far apart; normal; dummies"].length.median() < 1


def test_a_miss_with_a_warning_is_not_silent():
    fits = validity.replay(BY_NAME["1,000 rows, 10% treated; rare; none"], 10)
    assert fits.warns.any()
    assert not fits.silent[fits.warns].any()


def test_each_scenario_has_its_own_name_and_the_truth_of_its_population():
    assert len(BY_NAME) == len(SCENARIOS)
    for scenario in SCENARIOS:
        if "weight" not in scenario.rows:
            known = ivrand.Population(scenario.rows, d0="d0", d1="d1", y0="y0", y1="y1")
            assert scenario.truth == pytest.approx(known.truth())


def test_the_script_prints_its_three_tables(capsys):
    validity.main(["--draws", "1"])
    assert capsys.readouterr().out.count("\n|---") == 3


def test_the_script_takes_a_method(capsys):
    validity.main(["--draws", "2", "--method", "wald", "--only", "15 pairs"])
    header, _, row, _ = capsys.readouterr().out.strip().splitlines()
    assert (
        dict(zip(header.split("|"), row.split("|"), strict=True))[" Length "]
        == " 1.000 "
    )
