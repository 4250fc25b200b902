"""Estimates and errors under each design, against R, enumeration and dense algebra."""

import itertools
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ivrand
from ivrand import DataError, DataWarning
from tests.trials import (
    DESIGNS,
    FORMULA,
    METHODS,
    assert_same,
    fit,
    make_trial,
    numbers,
    quietly,
)

REFERENCE = Path(__file__).parent / "reference"


@pytest.mark.parametrize("design", ["pair", "block", "cluster"])
def test_wald_equals_estimatr(design):
    data = pd.read_csv(REFERENCE / "trial.csv")
    expected = pd.read_csv(REFERENCE / "estimatr.csv", index_col="design").loc[design]
    z = data[f"z_{design}"]
    data = data.assign(z=z, d=z * data.willing, y=data.base * (1 + z * data.willing))
    argument = "clusters" if design == "cluster" else "blocks"
    result = fit("y ~ d | z", data, **{argument: design})
    assert numbers(result) == pytest.approx([expected.estimate, expected.std_err])
    if design != "block":  # there estimatr counts rows less twice the blocks
        assert result.df_resid == pytest.approx(expected.df)


@pytest.mark.parametrize(
    "cells", [[(4, 3)], [(2, 2), (3, 2)], [(1, 1)] * 5], ids=["one", "blocks", "pairs"]
)
@pytest.mark.parametrize("effects_vary", [False, True])
def test_over_all_assignments_the_itt_is_unbiased_and_its_variance_enough(
    cells, effects_vary
):
    block = np.repeat(range(len(cells)), np.sum(cells, axis=1))
    base, effect = np.random.default_rng(0).normal(size=(2, len(block)))
    effect = 1 + effects_vary * effect
    choices = [
        sorted(set(itertools.permutations([0] * n0 + [1] * n1))) for n0, n1 in cells
    ]
    effects = []
    for parts in itertools.product(*choices):
        z = np.concatenate(parts)
        data = pd.DataFrame({"y": base + block + z * effect, "z": z, "b": block})
        effects.append(numbers(fit("y ~ z | z", data, blocks="b")))
    estimates, errors = np.transpose(effects)
    assert estimates.mean() == pytest.approx(effect.mean())
    if effects_vary:
        assert np.mean(errors**2) > estimates.var()
    else:
        assert np.mean(errors**2) == pytest.approx(estimates.var())


def variance_matrix(data):
    """Return the a_i, and the matrix A for which the Wald variance is y'Ay."""
    cell = data.groupby(["site", "z"]).village.transform("nunique")
    w = data.w * data.groupby("site").village.transform("nunique") / cell
    a = w / w.groupby(data.z).transform("sum")
    same_arm = np.equal.outer(data.z.to_numpy(), data.z.to_numpy())
    weighted = a.to_numpy()[:, None] * (np.eye(len(data)) - same_arm * a.to_numpy())
    matrix, deltas = 0, []
    for _, block in data.groupby("site"):
        arms = [
            [c.index for _, c in arm.groupby("village")]
            for _, arm in block.groupby("z")
        ]
        u = [np.array([weighted[rows].sum(axis=0) for rows in arm]) for arm in arms]
        if min(map(len, u)) < 2:
            deltas.append(u[1].sum(axis=0) - u[0].sum(axis=0))
            continue
        for arm, totals in zip(arms, u, strict=True):
            share = np.array([a[rows].sum() for rows in arm])
            centred = totals - totals.mean(axis=0)
            matrix = matrix + centred.T / (1 - share / share.sum()) @ centred
    if len(deltas) == 1:
        return a, matrix + np.outer(deltas[0], deltas[0])
    return a, matrix + len(deltas) * np.cov(deltas, rowvar=False)


@pytest.mark.parametrize("small_blocks", [1, 4])
def test_blocks_clusters_and_weights_together_equal_dense_algebra(small_blocks):
    data = make_trial(120)
    for b in range(small_blocks):
        rows = data.pair.between(10 + 4 * b, 13 + 4 * b)
        data.loc[rows, "site"] = 10 + b
        data.loc[rows, "village"] = data.z + 2 * data.z * (data.pair % 2) * (b % 2)
    a, matrix = variance_matrix(data)
    result = fit("earnings ~ d | z", data, **DESIGNS["all"])
    y = data.earnings.to_numpy()
    expected = [(a * (2 * data.z - 1)) @ y, np.sqrt(y @ matrix @ y)]
    assert result.itt.iloc[0, :2].tolist() == pytest.approx(expected)
    assert result.df_resid == pytest.approx(matrix.trace() ** 2 / (matrix**2).sum())
    interval = stats.t.interval(0.95, result.df_resid, *numbers(result))
    assert result.conf_int().iloc[0].tolist() == pytest.approx(interval)
    assert f"{result.df_resid:.2f}" in str(result.summary())


@pytest.mark.parametrize("method", METHODS)
def test_trivial_designs_equal_complete_randomization(data, method):
    options = {"cov_type": "loo", "use_t": True}
    reference = ivrand.iv(FORMULA, data).fit(method, **options)
    for design in (
        {"blocks": data.z * 0},
        {"clusters": data.index},
        {"weights": data.z * 0 + 7},
    ):
        assert_same(
            ivrand.iv(FORMULA, data, **design).fit(method, **options), reference
        )


def test_cluster_ids_count_within_a_block(data):
    reused = data.assign(village=data.village % 20)
    assert_same(*(fit(FORMULA, t, **DESIGNS["all"]) for t in (reused, data)))


def test_the_default_error_with_clusters(data):
    model = ivrand.iv(FORMULA, data, clusters="village")
    assert [model.fit(m).cov_type for m in ("wald", "cob", "2sls")] == [
        "neyman",
        "loo",
        "CR1",
    ]
    assert model.compare().table.std_err.wald == model.fit("wald").bse.d


def test_a_block_left_with_one_arm_is_dropped_by_name(data):
    data.loc[14, "y"] = np.nan
    with pytest.warns(DataWarning, match=r"1 block of 'pair'.*: 7\."):
        result = fit(FORMULA, data, blocks="pair")
    with quietly():
        assert_same(result, fit(FORMULA, data.drop([14, 15]), blocks="pair"))
    assert "299 pairs" in str(result.summary())


@pytest.mark.parametrize(
    ("design", "culprit"),
    [
        (
            lambda t: {"clusters": "site"},
            "varies within 3 clusters of 'site': 0, 1 and 2",
        ),
        (lambda t: {"clusters": t.village * t.z}, "control arm has a single cluster"),
        (lambda t: {"weights": t.w.mask(t.index == 9, -1)}, "-1, in the rows 9"),
        (lambda t: {"freq_weights": "w"}, "whole numbers"),
        (lambda t: {"blocks": "village"}, "clusters="),
        (lambda t: {"blocks": "sites"}, "Did you mean site"),
    ],
)
def test_broken_designs_name_the_culprit(data, design, culprit):
    with pytest.raises(DataError, match=culprit):
        ivrand.iv(FORMULA, data, **design(data))


@pytest.mark.parametrize("method", ["wald", "2sls"])
def test_pairs_that_agree_exactly_are_no_evidence(data, method):
    data["y"] = np.sqrt(data.pair)
    with pytest.warns(DataWarning, match="standard error is zero"):
        result = fit("y ~ d | z", data, method, blocks="pair")
    assert (result.params.d, result.pvalues.d) == (0, 1)


@pytest.mark.parametrize(
    ("role", "column"), [("blocks", "site"), ("clusters", "village")]
)
@pytest.mark.parametrize("kind", [int, Decimal])
def test_long_ids_stay_apart(data, role, column, kind):
    ids = [kind(2**70 + i) for i in data[column].tolist()]  # all one number as floats
    data["long"] = pd.Series(ids, dtype=object)
    long, short = (
        ivrand.iv("y ~ d | z", data, **{role: c}).fit() for c in ("long", column)
    )
    assert_same(long, short)
