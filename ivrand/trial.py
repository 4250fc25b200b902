"""A trial as clean arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ivrand.arrays import Bools, Floats, Ints
from ivrand.designs.design import Counts, Design, Layout
from ivrand.exceptions import Note


@dataclass(frozen=True)
class Names:
    """What the user calls each part of the trial."""

    formula: str
    outcome: str
    treatment: str
    assignment: str
    design: dict[str, list[str]]  # the columns behind each design argument


@dataclass(frozen=True)
class Outline:
    """What reports say of a trial. It holds no row."""

    names: Names
    counts: Counts


@dataclass(frozen=True)
class Levels:
    """A categorical covariate."""

    codes: Ints
    labels: list[Any]


@dataclass(frozen=True)
class Covariates:
    """The design matrix without its intercept."""

    matrix: Floats  # (columns, rows)
    names: list[str]
    terms: list[str]  # the term that each column belongs to
    categories: dict[str, Levels] = field(default_factory=dict)  # main effects only
    notes: list[str] = field(default_factory=list)
    imputed: bool = False


@dataclass(frozen=True)
class Roster:
    """All rows with a known place in the design, whether analysed or not."""

    layout: Layout
    assignment: Floats
    no_outcome: Bools
    incomplete: Bools


@dataclass(frozen=True)
class Trial:
    """A trial as clean arrays. It shares no memory with the user's data."""

    names: Names
    outcome: Floats
    received: Floats
    assignment: Floats
    covariates: Covariates
    design: Design
    roster: Roster | None  # None when no row was dropped
    # The columns that covariates, blocks and clusters read, for an imputed population.
    # None stands for the covariate of that name, where that is the same.
    source: dict[str, Any]
    notes: list[str]
    warnings: list[str]  # those of the notes that deserve a DataWarning

    @property
    def outline(self) -> Outline:
        """Its names, and the counts of its design."""
        return Outline(self.names, self.design.counts)

    def noting(self, notes: Sequence[Note]) -> "Trial":
        """Return it with more notes."""
        warned = [str(note) for note in notes if not isinstance(note, str)]
        return replace(
            self, notes=[*self.notes, *map(str, notes)], warnings=self.warnings + warned
        )

    def source_columns(self) -> dict[str, Any]:
        """Return the values of every source column."""
        matrix, names = self.covariates.matrix, self.covariates.names
        return {
            name: matrix[names.index(name)] if values is None else values
            for name, values in self.source.items()
        }
