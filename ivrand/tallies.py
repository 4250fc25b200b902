"""Notes whose counts add up, when a table is read in parts."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, cast

from ivrand.exceptions import Note
from ivrand.phrases import cause_of

Say = Callable[..., Note]


class Tallied(str):
    """A sentence that remembers how it was made."""

    say: Say
    counts: Counter
    fixed: tuple


def tally(say: Say, counts: Mapping[Any, Any], *fixed: Any) -> list[Note]:
    """Return ``say(counts, *fixed)``, unless all the counts are zero."""
    if not (found := +Counter(counts)):
        return []
    note = say(found, *fixed)
    text = Tallied(note)
    text.say, text.counts, text.fixed = say, found, fixed
    return [text if isinstance(note, str) else type(note)(text)]


def text_of(note: Note) -> str:
    """Return a note's sentence, with its counts if it has any."""
    return note if isinstance(note, str) else note.args[0]


def merge(parts: Sequence[Sequence[Note]], totals: Mapping[Any, float]) -> list[Note]:
    """Say each of the parts' notes once, with the counts of them all.

    ``totals`` replace the counts to which parts without the note would have added.
    """
    alike: dict[Hashable, dict[int, Note]] = {}
    everywhere = set.intersection(*({text_of(note) for note in part} for part in parts))
    for i, part in enumerate(parts):
        for note in part:
            text = text_of(note)
            key: Any = text if text in everywhere else cause_of(text)
            key = (text.say, text.fixed) if isinstance(text, Tallied) else key
            alike.setdefault(key, {}).setdefault(i, note)
    merged: list[Note] = []
    for notes in alike.values():
        first, texts = next(iter(notes.values())), list(map(text_of, notes.values()))
        if isinstance(text := texts[0], Tallied):
            counts = sum((cast(Tallied, t).counts for t in texts), Counter())
            whole = {key: totals.get(key, n) for key, n in counts.items()}
            merged += tally(text.say, whole, *text.fixed)
        elif text in everywhere:
            merged.append(first)
        else:
            lead = f"In {len(notes)} of {len(parts)} parts, as in this one: "
            merged.append(type(first)(lead + text))
    return merged
