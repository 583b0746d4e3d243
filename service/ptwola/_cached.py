"""`cached_property` without the lock that Python 3.11 shares among all objects of a class.

With that lock, one request's long computation makes every other request wait for it.
"""

import functools
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    def cached_property(compute: Callable[[Any], Any]) -> Any:
        unlocked = functools.cached_property(compute)
        unlocked.lock = nullcontext()
        return unlocked
