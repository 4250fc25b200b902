"""A document behind the interface of a statsmodels ``Summary``."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from ivrand.reporting import markup, text
from ivrand.reporting.document import Document, Facts, Grid


class Summary(summary.Summary):
    """A report that prints, shows in Jupyter, and exports with its text escaped."""

    def __init__(self, document: Document) -> None:
        self._document = document

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """Each table on its own."""
        return [_Table(part) for part in self._document.parts if part.rows]

    @property
    def extra_txt(self) -> str | None:
        """The notes, one a line."""
        return "\n".join(self._document.notes) or None

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes below the tables."""
        self._document.notes.extend(etext)

    def as_text(self) -> str:
        """Return the report as plain text."""
        return text.as_text(self._document)

    def as_html(self) -> str:
        """Return the report as HTML."""
        return markup.as_html(self._document)

    def as_latex(self) -> str:
        """Return the report as LaTeX, for the booktabs package."""
        return markup.as_latex(self._document)

    def as_csv(self) -> str:
        """Return the report as CSV."""
        return markup.as_csv(self._document)

    def __repr__(self) -> str:
        return self.as_text()


class Reported(ABC):
    """Makes an object print, and show in Jupyter, as its ``summary()``."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return the report."""

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class _Table(SimpleTable):
    """One table of a summary. statsmodels' own exports do not escape."""

    def __init__(self, part: Facts | Grid) -> None:
        header = part.header if isinstance(part, Grid) else None
        super().__init__(part.rows, headers=header)
        self._document = Document("", [part], [])

    def as_text(self, **_: Any) -> str:
        return text.as_text(self._document)

    def as_html(self, **_: Any) -> str:
        return markup.as_html(self._document)

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        return markup.as_latex(self._document)

    def as_csv(self, **_: Any) -> str:
        return markup.as_csv(self._document)
