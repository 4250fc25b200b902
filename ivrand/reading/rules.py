"""The arguments of ``iv`` that say how to read, and name no column."""

from dataclasses import dataclass
from typing import Any

from ivrand.arguments import choose, flag
from ivrand.formula.grammar import Formula
from ivrand.formula.lexer import Factor


@dataclass(frozen=True)
class Rules:
    """What to do with gaps, and what kind of treatment to expect."""

    missing: str
    dose: bool
    lost_outcomes: str | None

    @classmethod
    def of(cls, missing: Any, dose: Any, lost_outcomes: Any) -> "Rules":
        """Check them."""
        if lost_outcomes is not None:
            lost_outcomes = choose("lost_outcomes", lost_outcomes, ("weight",))
        return cls(
            choose("missing", missing, ("drop", "raise", "impute")),
            flag("dose", dose),
            lost_outcomes,
        )

    def needed(self, formula: Formula) -> list[Factor]:
        """List the expressions without which a row is dropped."""
        factors = (
            formula.roles.values() if self.missing == "impute" else formula.factors
        )
        spared = formula.outcome if self.lost_outcomes else None
        return [factor for factor in dict.fromkeys(factors) if factor != spared]

    @property
    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        return {k: v for k, v in vars(self).items() if v and v != "drop"}
