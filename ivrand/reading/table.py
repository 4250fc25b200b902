"""A user's table, read by the names of its columns and never changed."""

import difflib
import threading
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ivrand.arrays import Bools, Ints
from ivrand.exceptions import DataError, FormulaError
from ivrand.formula.expressions import Operands, Use
from ivrand.formula.lexer import quote
from ivrand.phrases import listing
from ivrand.reading import operands
from ivrand.reading.columns import clean, repair
from ivrand.reading.sources import source_of

# pandas changes the process's warning filters for a moment in many of its steps. Two
# threads doing so at once can leave them changed, so tables are read one at a time.
ONE_READER = threading.RLock()


class Table:
    """Read-only access to the columns of a data frame, by name."""

    def __init__(self, data: Any) -> None:
        self._source = source_of(data)
        self.names = self._source.names
        self.frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame()
        self._raw: dict[str, pd.Series] = {}
        self._clean: dict[str, pd.Series] = {}
        self._gaps: dict[str, Bools] = {}

    def load(self, names: Iterable[str]) -> None:
        """Fetch the columns in use, at once: a query may not repeat its row order."""
        self.frame = self._source.fetch(list(dict.fromkeys(names)))
        if len(self.frame) == 0:
            raise DataError("The data have no rows. Check the filter that made them.")

    def take(self, rows: Ints) -> "Table":
        """Return a table of some rows of the columns that were read so far."""
        return Table(
            pd.DataFrame(
                {n: c.take(rows).reset_index(drop=True) for n, c in self._raw.items()}
            )
        )

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: str) -> str | None:
        """Return the exact name of the one column that a name can mean.

        Python normalizes the names that it parses, and files pad them with spaces.
        """
        if name in self.names:
            return name
        wanted = unicodedata.normalize("NFKC", name)
        alike = {
            n for n in self.names if unicodedata.normalize("NFKC", n).strip() == wanted
        }
        return alike.pop() if len(alike) == 1 else None

    def raw(self, name: str) -> pd.Series:
        """Return a column as the user stored it, but for the faults of file readers."""
        if self.names.count(name) > 1:
            raise DataError(
                f"The data have {self.names.count(name)} columns named {name!r}. "
                "Rename or drop all but one."
            )
        if name not in self._raw:
            if name not in (loaded := list(map(str, self.frame.columns))):
                raise DataError(f"{name!r} is in the index: pass data.reset_index().")
            self._raw[name] = repair(self.frame.iloc[:, loaded.index(name)])
        return self._raw[name]

    def column(self, name: str) -> pd.Series:
        """Return a column cleaned. It may share memory with the user's frame."""
        if name not in self._clean:
            self._clean[name] = clean(self.raw(name), name)
        return self._clean[name]

    def gaps(self, name: str) -> Bools:
        """Mark the rows in which a column is missing."""
        if name not in self._gaps:
            self._gaps[name] = pd.isna(self.column(name).array)
        return self._gaps[name]

    def readings(self, uses: dict[str, Use], rows: Ints | None) -> Iterator[Operands]:
        """Yield the columns of an expression, in each form that is worth a try."""

        def pick(column: pd.Series, name: str) -> pd.Series:
            picked = column if rows is None else column.take(rows)
            return picked.reset_index(drop=True).rename(name)

        stored = {v: pick(self.raw(u.column), u.column) for v, u in uses.items()}
        own = {
            v: operands.as_stored(stored[v], self.gaps(u.column), rows)
            for v, u in uses.items()
        }
        read = {v: operands.with_numbers(own[v], u) for v, u in uses.items()}
        yield read
        if any(read[v] is not own[v] for v in uses):
            yield own
        yield {
            v: operands.plainest(pick(self.column(u.column), u.column), u)
            for v, u in uses.items()
        }

    def advice(self, name: str) -> str:
        """Say what to write in place of a name that is no column."""
        if name in map(str, self.frame.index.names):
            return "It is in the index: pass data.reset_index()."
        folded = {n.strip().casefold(): n for n in self.names}
        near = difflib.get_close_matches(name.casefold(), folded, n=3)
        if near:
            return f"Did you mean {' or '.join(quote(folded[n]) for n in near)}?"
        if any(name in n and set(n) & set(";\t,") for n in self.names):
            return (
                f"The header {self.names[0]!r} was not split into columns: give "
                "the file's separator, as in pd.read_csv(..., sep=';')."
            )
        if sum(n.startswith(("Unnamed: ", "sep=")) for n in self.names) * 2 >= len(
            folded
        ):
            return (
                f"The columns are {listing(self.names)}. If the file has lines above "
                "its header, read it with skiprows=."
            )
        return f"The columns are {listing(self.names, most=12)}."

    def shift_note(self) -> str:
        """Point out what pandas makes of a file whose rows end in a separator."""
        index = self.frame.index
        if isinstance(index, pd.RangeIndex) or any(index.names) or not self.names:
            return ""
        if (
            self.names[-1].startswith("Unnamed: ")
            or self.frame.iloc[:, -1].notna().any()
        ):
            return ""
        return (
            f"The last column, {self.names[-1]!r}, is empty. If the file's rows end in "
            "a separator, pandas has shifted every column: read it with "
            "index_col=False."
        )

    def missing_column(self, name: str) -> FormulaError:
        """Return the error for a name in the formula that is no column."""
        return FormulaError(f"The data have no column {name!r}. {self.advice(name)}")
