"""Pickle the public classes by the names that `grass_mv` exports, whichever module defines them."""

from pkgutil import resolve_name
from typing import Any, NamedTuple, SupportsIndex


class _Exported(NamedTuple):
    """Stands in for a public class, and is unpickled as that class."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, (f"grass_mv:{self.name}",)


class PickledByPublicName:
    """Keeps internal modules out of pickles, so that those modules are free to move.

    Setting `__module__` would do that too, but `inspect` then finds no source for the class.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if not type(self).__module__.startswith("grass_mv."):  # A user's subclass has its own name.
            return super().__reduce_ex__(protocol)
        return object.__new__, (_Exported(type(self).__name__),), self.__getstate__()

    def __copy__(self) -> Any:
        """`copy.copy` would not replace the stand-in by its class."""
        copy: Any = object.__new__(type(self))
        copy.__setstate__(self.__getstate__())
        return copy
