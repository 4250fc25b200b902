"""How the objects that users hold are pickled, and how older pickles open.

A pickle is one call of ``restore``, with the format's number and plain data. Apart
from that function it names nothing of ivrand, so the classes are free to move.
"""

import copyreg
from typing import Any

from ivrand.exceptions import IVRandError
from ivrand.storage import format1
from ivrand.storage.records import HELD, decode, encode_held

FORMAT = 2


def restore(version: int, stored: tuple) -> Any:
    """Make the object that a pickle describes. Pickles name this: never move it."""
    if version > FORMAT:
        raise IVRandError(
            f"This object was stored in format {version}, and this release of ivrand "
            f"reads formats up to {FORMAT}. Upgrade ivrand to open it."
        )
    return decode(stored)


def _reduce(held: Any) -> tuple:
    encoded, added = encode_held(held)
    return restore, (FORMAT, encoded), added or None


for _class in HELD:
    copyreg.pickle(_class, _reduce)
format1.install()
