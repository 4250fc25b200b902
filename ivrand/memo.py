"""Work that several outcomes on the same rows share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

T = TypeVar("T")


class Memo(dict[Hashable, Any]):
    """Results by key, each made when first asked for."""

    def once(self, key: Hashable, make: Callable[..., T], *arguments: Any) -> T:
        """Return ``make(*arguments)``, or what it gave for this key before."""
        if key not in self:
            self[key] = make(*arguments)
        return cast(T, self[key])
