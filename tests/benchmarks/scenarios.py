"""Fixed populations, awkward but ordinary, whose complier effect is known.

A scenario crosses a design, an outcome and a set of covariates. Its name seeds it, so
adding one changes no other. Do not edit one to improve a figure.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator

import ivrand

Columns = dict[str, np.ndarray]
Outcome = Callable[[Generator, np.ndarray], tuple[np.ndarray, np.ndarray]]
Covariates = Callable[[Generator, np.ndarray, np.ndarray], tuple[Columns, np.ndarray]]


@dataclass(frozen=True)
class Design:
    """How rows are grouped and assigned.

    ``spread`` is the SD of the groups' levels, where a row's own noise has an SD of 1.
    ``weights`` is the SD of the log sampling weights.
    """

    rows: int
    treated: float | dict[int, float] = 0.5
    block: np.ndarray | None = None
    cluster: np.ndarray | None = None
    spread: float = 0.0
    weights: float = 0.0


def labels(sizes: Sequence[int]) -> np.ndarray:
    return np.repeat(np.arange(len(sizes)), sizes)


def blocked(
    sizes: Sequence[int], treated: float | dict[int, float] = 0.5, spread: float = 1.0
) -> Design:
    return Design(sum(sizes), treated, block=labels(sizes), spread=spread)


def clustered(sizes: Sequence[int], paired: bool = False) -> Design:
    cluster = labels(sizes)
    block = cluster // 2 if paired else None
    return Design(sum(sizes), block=block, cluster=cluster, spread=0.4)


# Outcomes turn each row's level into its outcomes without and with treatment. Effects
# vary little, because varying effects make every interval cautious.


def normal(rng, level):
    y = level + rng.normal(size=len(level))
    return y, y + 0.5


def binary(rng, level):
    index = 1.5 * level + rng.logistic(size=len(level))
    return index > 0, index + 0.3 > 0


def rare(rng, level):
    """An event in 3% of rows, which the treatment does not change."""
    index = level + rng.logistic(size=len(level))
    y = index > np.quantile(index, 0.97)
    return y, y


def earnings(rng, level):
    """Log-normal, with about a quarter at zero. Treatment adds 10%."""
    works = level + rng.logistic(size=len(level)) > -1.3
    y = works * np.exp(9 + 0.5 * level + 0.9 * rng.normal(size=len(level)))
    return y, 1.1 * y


def counts(rng, level):
    """Negative binomial. Treatment prevents a tenth of the events."""
    y = rng.poisson(np.exp(0.5 + 0.5 * level) * rng.gamma(2, 0.5, len(level)))
    return y, rng.binomial(y, 0.9)


# Covariates are given each row's group and that group's level. They return their
# columns, and what those add to the row's level.


def numbered(values: np.ndarray, prefix: str = "x") -> Columns:
    return {f"{prefix}{j + 1}": column for j, column in enumerate(values.T)}


def none(rng, group, level):
    return {}, rng.normal(scale=0.5, size=len(group))


def few(rng, group, level):
    """Three that predict, of which the first also tracks the group's level."""
    x = rng.normal(size=(len(group), 3))
    signal = x @ [0.7, -0.5, 0.3]
    x[:, 0] += 0.5 * level
    return numbered(x), signal


def many(rng, group, level):
    """Those three, and nine useless ones."""
    columns, signal = few(rng, group, level)
    return columns | numbered(rng.normal(size=(len(group), 9)), "noise"), signal


def dummies(rng, group, level):
    """Those three, and dummies that are 1 in only 1, 2, 4 and 8 rows."""
    columns, signal = few(rng, group, level)
    for ones in (1, 2, 4, 8):
        columns[f"flag{ones}"] = 1.0 * (rng.permutation(len(group)) < ones)
    return columns, signal


def skewed(rng, group, level):
    """Three log-normal ones, whose logs predict: the working models are wrong."""
    columns, signal = few(rng, group, level)
    return {name: np.exp(1.2 * x) for name, x in columns.items()}, signal


def grouped(rng, group, level):
    """One that varies by row, and three that are constant in a block or cluster."""
    x = rng.normal(size=len(group))
    shared = rng.normal(size=(group.max() + 1, 3))[group]
    return {"x1": x} | numbered(shared, "shared"), 0.7 * x + 0.3 * shared[:, 0]


@dataclass(frozen=True)
class Scenario:
    """A population. A quarter of those who do not comply are always-takers."""

    label: str
    design: Design
    outcome: Outcome
    covariates: Covariates
    compliers: float = 0.6

    @property
    def name(self) -> str:
        return f"{self.label}; {self.outcome.__name__}; {self.covariates.__name__}"

    @property
    def seed(self) -> int:
        return zlib.crc32(self.name.encode())

    @cached_property
    def rows(self) -> pd.DataFrame:
        design, n, rng = self.design, self.design.rows, np.random.default_rng(self.seed)
        columns, group, level = {}, np.zeros(n, int), np.zeros(n)
        for name, ids in [("block", design.block), ("cluster", design.cluster)]:
            if ids is not None:
                columns[name] = group = ids
                levels = rng.normal(size=ids.max() + 1)
                level += design.spread * ((levels - levels.mean()) / levels.std())[ids]
        covariates, signal = self.covariates(rng, group, level)
        # The keen do better, so comparing by treatment received would be biased.
        keenness = 0.5 * signal + rng.normal(size=n)
        rank = (-keenness).argsort().argsort() / n
        always = (1 - self.compliers) / 4
        y0, y1 = self.outcome(rng, level + signal + 0.3 * keenness)
        if design.weights:
            columns["weight"] = np.exp(design.weights * rng.normal(size=n))
        return pd.DataFrame(covariates | columns).assign(
            d0=rank < always, d1=rank < always + self.compliers, y0=1 * y0, y1=1 * y1
        )

    @cached_property
    def truth(self) -> float:
        """The compliers' mean effect, by their sampling weights."""
        rows = self.rows[self.rows.d1 > self.rows.d0]
        return float(np.average(rows.y1 - rows.y0, weights=rows.get("weight")))

    def trial(self, seed: int | Generator) -> ivrand.RandomizedIV:
        """Randomize once, and define the model that the trial's analyst would."""
        data = self._population.assign(self.design.treated, seed)
        arguments = self._arguments("block", "cluster", "weight")
        terms = [name for name in data if name not in (*"ydz", *arguments.values())]
        return ivrand.iv(" + ".join(["y ~ d | z", *terms]), data, **arguments)

    @cached_property
    def _population(self) -> ivrand.Population:
        design = self._arguments("block", "cluster")
        return ivrand.Population(
            self.rows, d0="d0", d1="d1", y0="y0", y1="y1", **design
        )

    def _arguments(self, *names: str) -> dict[str, str]:
        return {f"{name}s": name for name in names if name in self.rows}


SITES = blocked([60, 120, 180, 240], dict(enumerate([0.5, 0.3, 0.7, 0.4])), 1.5)
MIXED = blocked([2] * 20 + [4] * 10 + [20, 40, 60])
UNEQUAL = clustered([round(3 * 1.125**i) for i in range(30)])
PAIRED = clustered([8, 12, 20, 15, 10] * 4, paired=True)

SCENARIOS = [
    Scenario("30 rows", Design(30), normal, none, compliers=0.8),
    Scenario("60 rows", Design(60), normal, many),
    Scenario("100 rows", Design(100), binary, many),
    Scenario("200 rows", Design(200), binary, dummies),
    Scenario("200 rows", Design(200), earnings, skewed),
    Scenario("2,000 rows", Design(2000), binary, few),
    Scenario("1,000 rows", Design(1000), rare, few),
    Scenario("500 rows, 8% comply", Design(500), binary, none, compliers=0.08),
    Scenario("300 rows, 20% treated", Design(300, 0.2), normal, many),
    Scenario("300 rows, 20% treated", Design(300, 0.2), counts, skewed),
    Scenario("500 rows, 15% treated", Design(500, 0.15), earnings, few),
    Scenario("1,000 rows, 10% treated", Design(1000, 0.1), rare, none),
    Scenario("2 sites of 400, far apart", blocked([400] * 2, 0.5, 10), normal, dummies),
    Scenario("4 unequal sites", SITES, binary, dummies),
    Scenario("4 unequal sites", SITES, earnings, grouped),
    Scenario("15 pairs", blocked([2] * 15), normal, few, compliers=0.8),
    Scenario("50 pairs", blocked([2] * 50), counts, many),
    Scenario("100 pairs", blocked([2] * 100), binary, grouped),
    Scenario("40 triples", blocked([3] * 40, 1 / 3), normal, skewed),
    Scenario("100 triples", blocked([3] * 100, 1 / 3), earnings, few),
    Scenario("33 blocks of 2 to 60", MIXED, normal, dummies),
    Scenario("33 blocks of 2 to 60", MIXED, binary, few),
    Scenario("8 clusters of 30", clustered([30] * 8), normal, few),
    Scenario("12 clusters of 25", clustered([25] * 12), normal, grouped),
    Scenario("16 clusters of 25", clustered([25] * 16), binary, few),
    Scenario("150 clusters of 1 to 6", clustered([*range(1, 7)] * 25), rare, few),
    Scenario("30 clusters of 3 to 91", UNEQUAL, counts, grouped),
    Scenario("30 clusters of 3 to 91", UNEQUAL, earnings, none),
    Scenario(
        "39 clusters of 10, one of 200", clustered([10] * 39 + [200]), normal, none
    ),
    Scenario("39 clusters of 10, one of 80", clustered([10] * 39 + [80]), binary, few),
    Scenario("10 pairs of clusters", PAIRED, counts, few),
    Scenario("400 rows, uneven weights", Design(400, weights=1.0), binary, few),
    Scenario("400 rows, uneven weights", Design(400, weights=1.0), earnings, skewed),
    Scenario("200 rows, very uneven weights", Design(200, weights=1.5), normal, none),
]
BY_NAME = {scenario.name: scenario for scenario in SCENARIOS}
