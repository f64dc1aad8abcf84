"""A cached property that takes no lock.

Before Python 3.12, that of `functools` holds one lock for all objects of a class. Fits in several
threads would wait for each other, and a forked child would wait for ever. Without the lock, two
threads may both compute a value, and they get equal ones.
"""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Computes an attribute when it is first read."""

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
