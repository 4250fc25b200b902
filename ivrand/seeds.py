"""Turn a user's seed into the entropy from which every draw follows."""

import numbers
from typing import TypeAlias

import numpy as np

from ivrand.exceptions import IVRandError

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def entropy_for(purpose: str, seed: Seed) -> int:
    """Return 128 random bits.

    Each purpose gets a stream of its own. People pass the same seed to make a
    population and to assign it, and the two must still be independent.
    """
    is_whole = isinstance(seed, numbers.Integral) and seed >= 0
    if not (
        is_whole
        or isinstance(seed, np.random.Generator | np.random.SeedSequence | None)
    ):
        raise IVRandError(
            "seed must be a whole number that is not negative, a NumPy Generator or "
            f"None; got {seed!r}."
        )
    material = [*np.random.default_rng(seed).bytes(16), *purpose.encode()]
    return int.from_bytes(np.random.default_rng(material).bytes(16))
