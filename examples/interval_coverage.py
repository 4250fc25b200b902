"""Print the tables of docs/coverage.md: how often 95% intervals hold the truth.

Usage: python examples/interval_coverage.py [--draws 2000]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import ivrand

POTENTIAL = {"d0": "d0", "d1": "d1", "y0": "y0", "y1": "y1"}


def covariates(values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values).rename(columns=lambda j: f"x{j + 1}")


def logistic(
    n: int, width: int, effect: float, compliers: float = 0.7, **groups: np.ndarray
) -> pd.DataFrame:
    """Rows with a binary outcome that three covariates and their groups predict."""
    rng = np.random.default_rng(0)
    x, level = rng.normal(size=(n, width)), np.zeros(n)
    for labels in groups.values():
        x += 0.6 * rng.normal(size=(n, width))[labels]
        level += 0.3 * rng.normal(size=n)[labels]
    index = x[:, :3] @ [1.5, -1.0, 0.8] + level + rng.logistic(size=n)
    reluctance = (x[:, 0] / 2 + rng.normal(size=n)).argsort().argsort() / n
    always = (1 - compliers) / 3
    return covariates(x).assign(
        d0=reluctance < always,
        d1=reluctance < always + compliers,
        y0=index > 0,
        y1=index + effect > 0,
        **groups,
    )


def separated(n: int) -> pd.DataFrame:
    """The paper's population, in which x1 decides uptake, with 8 noise covariates."""
    rng = np.random.default_rng(0)
    rows = covariates(rng.normal(scale=np.sqrt(2), size=(n, 10)))
    return rows.assign(
        d0=2 * rows.x1 > 1,
        d1=2 * rows.x1 > -3,
        y0=rng.random(n) < expit(-3 * rows.x2),
        y1=rng.random(n) < expit(1 - 3 * rows.x2),
    )


def formula(width: int) -> str:
    return " + ".join(["y ~ d | z", *(f"x{j + 1}" for j in range(width))])


def show(*cells: object) -> None:
    text = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(text)} |")


def header(*names: str) -> None:
    print()
    show(*names)
    print("|---" * len(names) + "|")


def small_trials(draws: int) -> None:
    header("Population", "Rows", "`neyman`", "`loo`", "Failed draws")
    for name, make in [
        ("no effect", lambda n: logistic(n, 10, effect=0)),
        ("the paper's, with 8 noise covariates", separated),
    ]:
        for n in (100, 200):
            population = ivrand.Population(make(n), **POTENTIAL)
            neyman, loo = (
                ivrand.simulate(
                    population,
                    formula(10),
                    draws=draws,
                    methods="cob",
                    cov_type=c,
                    seed=0,
                ).table.loc["cob"]
                for c in ("neyman", "loo")
            )
            show(name, n, neyman.coverage, loo.coverage, int(loo.failed))


def weak_uptake(draws: int) -> None:
    header(
        "`conf_int()`", "`conf_set()`", "Unbounded sets", "Draws with no first stage"
    )
    population = ivrand.Population(logistic(500, 3, 1, compliers=0.08), **POTENTIAL)
    study = ivrand.simulate(population, formula(0), draws=draws, methods="wald", seed=0)
    with warnings.catch_warnings(action="ignore", category=ivrand.IVRandWarning):
        sets = [
            ivrand.iv(formula(0), study.data(i)).fit().conf_set()
            for i in study.estimates.dropna().index
        ]
    show(
        study.table.coverage["wald"],
        np.mean([study.truth in found for found in sets]),
        np.mean([np.isinf(found.intervals).any() for found in sets]),
        study.table.failed["wald"],
    )


def explained(rows: pd.DataFrame, effect: float) -> float:
    """Return the covariates' R2 for Y - effect * D, within blocks, on cluster means."""
    arms = [rows.y1.where(d, rows.y0) - effect * d for d in (rows.d0, rows.d1)]
    table = rows.assign(e=(arms[0] + arms[1]) / 2, block=rows.get("block", 0))
    table = table.groupby(rows.get("cluster", rows.index)).mean()
    table = table - table.groupby("block").transform("mean")
    left = np.linalg.lstsq(table[["x1", "x2", "x3"]], table.e, rcond=None)[1][0]
    return 1 - left / (table.e**2).sum()


def designs(draws: int) -> None:
    header("Design", "Rows", "R²", "`wald`", "`cob`", "`cob` RMSE / `wald` RMSE")
    sixteen = np.repeat(range(16), np.linspace(10, 55, 16).astype(int))
    forty = np.repeat(range(40), np.resize([8, 12, 20, 15, 10], 40))
    shares = dict(enumerate([0.3, 0.4, 0.5, 0.6, 0.7, 0.3, 0.5, 0.7]))
    for name, treated, groups in [
        ("8 blocks of 50, 30% to 70% treated", shares, {"block": np.arange(400) // 50}),
        ("100 pairs", 0.5, {"block": np.arange(200) // 2}),
        ("16 clusters of 10 to 55", 0.5, {"cluster": sixteen}),
        (
            "20 pairs of clusters of 8 to 20",
            0.5,
            {"block": forty // 2, "cluster": forty},
        ),
    ]:
        n = len(next(iter(groups.values())))
        rows = logistic(n, 3, effect=0.7, **groups)
        population = ivrand.Population(
            rows, **POTENTIAL, **{f"{g}s": g for g in groups}
        )
        table = ivrand.simulate(
            population, formula(3), treated=treated, draws=draws, seed=0
        ).table
        r2 = f"{explained(rows, population.truth()):.2f}"
        show(name, n, r2, *table.coverage[["wald", "cob"]], table.rmse_ratio["cob"])


def main() -> None:
    parser = argparse.ArgumentParser(description="Simulate the coverage of intervals.")
    parser.add_argument("--draws", type=int, default=2000)
    draws = parser.parse_args().draws
    for table in (small_trials, weak_uptake, designs):
        table(draws)


if __name__ == "__main__":
    main()
