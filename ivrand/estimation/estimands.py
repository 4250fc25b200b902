"""Each estimand's responses, and its function of their ITT effects.

With outcome Y and treatment received D, G = Y D and H = Y (1 - D). Write t_R
for the ITT effect on response R. Among compliers the mean outcome is
m1 = t_G / t_D with treatment, and m0 = -t_H / t_D without.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ivrand.arrays import Floats
from ivrand.trial import Names

# For each response: its values, and its name in terms of the user's columns.
_RESPONSES: dict[str, tuple[Callable[[Floats, Floats], Floats], str]] = {
    "Y": (lambda y, d: y, "{y}"),
    "D": (lambda y, d: d, "{d}"),
    "G": (lambda y, d: y * d, "{y} * {d}"),
    "H": (lambda y, d: y * (1 - d), "{y} * (1 - {d})"),
}


@dataclass(frozen=True)
class Ratio:
    """N / M, for two linear combinations N and M of the ITT effects."""

    numerator: tuple[int, ...]
    denominator: tuple[int, ...]

    def value(self, t: Floats) -> Floats:
        """Return the ratio, for effects (draws, responses)."""
        return (t @ self.numerator) / (t @ self.denominator)

    def gradient(self, t: Floats) -> Floats:
        """Return (dN - ratio dM) / M."""
        slope = self.numerator - self.value(t)[:, None] * self.denominator
        return slope / (t @ self.denominator)[:, None]


@dataclass(frozen=True)
class Contrast:
    """A linear combination of the ITT effects."""

    numerator: tuple[int, ...]
    denominator: None = None

    def value(self, t: Floats) -> Floats:
        """Return the combination, for effects (draws, responses)."""
        return t @ self.numerator

    def gradient(self, t: Floats) -> Floats:
        """Return its coefficients."""
        return np.zeros_like(t) + self.numerator


@dataclass(frozen=True)
class OddsRatio:
    """[m1 / (1 - m1)] / [m0 / (1 - m0)], from the effects on G, H and D."""

    treated: Ratio = Ratio((1, 0, 0), (0, 0, 1))
    untreated: Ratio = Ratio((0, -1, 0), (0, 0, 1))
    denominator: tuple[int, ...] = (0, 0, 1)

    def value(self, t: Floats) -> Floats:
        """Return the odds ratio, or NaN unless both means lie inside (0, 1)."""
        m1, m0 = self.treated.value(t), self.untreated.value(t)
        # The margin keeps a mean of exactly 0 or 1 out despite rounding.
        inside = np.maximum(abs(m1 - 0.5), abs(m0 - 0.5)) < 0.5 - 1e-10
        return np.where(inside, m1 / (1 - m1) * (1 - m0) / m0, np.nan)

    def gradient(self, t: Floats) -> Floats:
        """Return ratio * [dm1 / (m1 (1 - m1)) - dm0 / (m0 (1 - m0))]."""
        m1, m0 = self.treated.value(t)[:, None], self.untreated.value(t)[:, None]
        return self.value(t)[:, None] * (
            self.treated.gradient(t) / (m1 * (1 - m1))
            - self.untreated.gradient(t) / (m0 * (1 - m0))
        )


@dataclass(frozen=True)
class Estimand:
    """A function of the ITT effects on some responses.

    ``test`` says how it is tested against ``null``: by (estimate - null) / error,
    by the same on the log scale, or by Fieller's test of N - null * M = 0.
    """

    name: str
    title: str
    label: str  # for an axis
    symbols: str
    function: Ratio | OddsRatio | Contrast
    null: float = 0.0
    test: Literal["delta", "log", "fieller"] = "delta"
    needs: Literal["any", "non-negative", "binary"] = "any"
    binary_range: tuple[float, float] = (0, 1)  # its bounds for a 0/1 outcome
    heading: str = ""  # for a narrow column, if the label is too long

    @property
    def needs_uptake(self) -> bool:
        """Whether it is about compliers, so that there must be some."""
        return self.function.denominator is not None

    def responses(self, outcome: Floats, received: Floats) -> Floats:
        """Return the responses of all rows, as (1, responses, rows)."""
        rows = [_RESPONSES[symbol][0](outcome, received) for symbol in self.symbols]
        return np.stack(rows)[None]

    def response_names(self, outcome: str, treatment: str) -> list[str]:
        """Name the responses after the user's outcome and treatment."""
        return [_RESPONSES[s][1].format(y=outcome, d=treatment) for s in self.symbols]


ESTIMANDS = {
    estimand.name: estimand
    for estimand in (
        Estimand(
            "cate",
            "complier average treatment effect (LATE, CACE)",
            "Complier average treatment effect",
            "YD",
            Ratio((1, 0), (0, 1)),
            binary_range=(-1, 1),
            heading="Complier effect",
        ),
        Estimand(
            "mcate",
            "multiplicative complier effect (ratio of means, risk ratio)",
            "Ratio of compliers' means",
            "GH",
            Ratio((1, 0), (0, -1)),
            null=1.0,
            test="fieller",
            needs="non-negative",
            binary_range=(0, np.inf),
        ),
        Estimand(
            "mean_treated",
            "compliers' mean outcome with treatment",
            "Compliers' mean with treatment",
            "GD",
            Ratio((1, 0), (0, 1)),
        ),
        Estimand(
            "mean_untreated",
            "compliers' mean outcome without treatment",
            "Compliers' mean without treatment",
            "HD",
            Ratio((-1, 0), (0, 1)),
        ),
        Estimand(
            "odds_ratio",
            "complier odds ratio",
            "Complier odds ratio",
            "GHD",
            OddsRatio(),
            null=1.0,
            test="log",
            needs="binary",
            binary_range=(0, np.inf),
        ),
        Estimand(
            "itt",
            "intention-to-treat effect of the assignment, on everyone",
            "Intention-to-treat effect",
            "YD",
            Contrast((1, 0)),
            binary_range=(-1, 1),
        ),
    )
}
ALIASES = {"cace": "cate", "late": "cate", "risk_ratio": "mcate"}


def estimand_of(name: str, names: Names) -> Estimand:
    """Look up an estimand, worded for a trial's kind of treatment."""
    if not (names.dose and name == "cate"):
        return ESTIMANDS[name]
    title = (
        f"average effect of one more unit of {names.treatment}, for those whose dose "
        "the assignment changes (compliers), over the steps that it moves them"
    )
    return replace(
        ESTIMANDS[name],
        title=title,
        label="Effect of one more unit",
        heading="Effect of one unit",
        binary_range=(-np.inf, np.inf),
    )
