"""An expression means what it means in pandas, on the rows that it can know."""

import numpy as np
import pandas as pd
import pytest

import ivrand
from tests.trials import assert_same, fit, make_trial, quietly


def mixed(seed=0):
    data, rng = make_trial(300, seed), np.random.default_rng(seed)
    columns = {
        "real": pd.Series(rng.normal(size=300)),
        "small": pd.Series(rng.integers(-100, 100, 300)).astype("Int8"),
        "whole": pd.Series(rng.integers(0, 500, 300)).astype("int64[pyarrow]"),
        "flag": pd.Series(rng.random(300) < 0.5).astype("boolean"),
        "word": pd.Series(rng.choice(["a", "bb", "ccc"], 300), dtype=object),
        "kind": pd.Series(rng.choice(["a", "bb", "ccc"], 300), dtype="category"),
        "day": pd.Series(pd.to_datetime(rng.integers(0, 900, 300), unit="D")),
    }
    gappy = {name: c.mask(rng.random(300) < 0.04) for name, c in columns.items()}
    return data.assign(**gappy, byte=rng.integers(0, 120, 300).astype(np.int8))


# Each with the columns whose gaps leave it unknown.
LEAVES = [
    *((name, {name}) for name in ("real", "small", "whole", "byte")),
    ("flag.astype('Float64')", {"flag"}),
    ("word.str.len()", {"word"}),
    ("(kind == 'bb')", {"kind"}),
    ("word.isin(['a', 'bb'])", {"word"}),
    ("day.dt.month", {"day"}),
    ("real.fillna(0.5)", set()),
    ("small.isna()", set()),
]


def random_expression(rng, depth):
    """Return code, and a function of the frame that gives its value or NaN."""
    if depth == 0:
        code, needs = LEAVES[rng.integers(len(LEAVES))]

        def leaf(frame):
            values = eval(code, {}, dict(frame.items())).astype("Float64")
            known = frame[list(needs)].notna().all(axis=1)
            return pd.Series(values.to_numpy(float, na_value=np.nan)).where(known)

        return f"({code} * 1)", leaf
    (a, first), (b, second) = (random_expression(rng, depth - 1) for _ in "ab")
    code, step = [
        (f"({a} + {b})", lambda p, q: p + q),
        (f"({a} * {b})", lambda p, q: p * q),
        (f"({a} - 2 * {b})", lambda p, q: p - 2 * q),
        (f"(({a} > {b}) * 1)", lambda p, q: (p > q).where(p.notna() & q.notna()) * 1.0),
        (f"abs({a})", lambda p, q: abs(p)),
        (f"{a}.clip(-1, 50)", lambda p, q: p.clip(-1, 50)),
    ][rng.integers(6)]
    return code, lambda frame: step(first(frame), second(frame)).astype(float)


@pytest.mark.parametrize("seed", range(80))
def test_random_expressions_equal_their_columns(seed):
    rng, data = np.random.default_rng(seed), mixed(seed % 3)
    code, value = random_expression(rng, rng.integers(1, 4))
    data["made"] = value(data)
    with quietly():
        for formula in ("earnings ~ d | z + {}", "{} ~ d | z"):
            expected = fit(formula.format("made"), data)
            assert_same(fit(formula.format(f"I({code})"), data), expected)


def test_a_boolean_column_selects_rows(data):
    data["control"] = data.z == 0
    data["made"] = data.earnings / data.earnings[data.control].std()
    result = fit("I(earnings / earnings[control].std()) ~ d | z", data)
    assert_same(result, fit("made ~ d | z", data))


def test_integers_stay_integers(data):
    data["code"] = 100 + data.pair % 7
    result = fit("y ~ d | z + C(code.astype(str).str[-1])", data)
    assert_same(result, fit("y ~ d | z + C(code)", data))


def test_a_gap_that_a_filler_leaves_is_no_zero(data):
    data["final"] = data.earnings.mask(data.pair % 10 == 0)
    data["mid"] = data.earnings.mask(data.pair % 20 == 0)
    known = data[data.mid.notna()]
    result = fit("I(final.fillna(mid) > 11) ~ d | z", data)
    assert_same(result, fit("I(earnings > 11) ~ d | z", known))


def test_any_call_sees_rows_as_often_as_they_count(data):
    data["n"] = 1 + 4 * (data.visits > 1)
    formula = "I(visits > np.nanmedian(visits)) ~ d | z"
    repeated = data.loc[data.index.repeat(data.n)]
    assert_same(fit(formula, data, freq_weights="n"), fit(formula, repeated))


def test_the_callers_function_is_found_through_pipe(data):
    def square(x):
        return x**2

    assert square(2) == 4
    model = data.pipe(lambda frame: ivrand.iv("y ~ d | z + square(x1)", frame))
    assert_same(model.fit(), fit("y ~ d | z + I(x1**2)", data))


@pytest.mark.parametrize(
    "code",
    [
        "word.str.contains('a', na=False)",
        "np.nanmean([real, x1], axis=0)",
        "pd.concat([real, x1], axis=1).mean(axis=1)",
        "real.apply(lambda v: 0 if pd.isna(v) else v)",
        "np.select([x2 > 0], [x1], real)",
    ],
)
def test_calls_that_deal_with_gaps_keep_their_rows(code):
    data = mixed()
    data["made"] = eval(code, {"np": np, "pd": pd}, dict(data.items()))
    assert_same(fit(f"I({code}) ~ d | z", data), fit("made ~ d | z", data))


def test_a_matrix_product_pools_rows(data):
    formula, data["n"] = "I(x1 / (x1 @ x1)) ~ d | z", 1 + data.visits
    repeated = data.loc[data.index.repeat(data.n)]
    assert_same(fit(formula, data, freq_weights="n"), fit(formula, repeated))
