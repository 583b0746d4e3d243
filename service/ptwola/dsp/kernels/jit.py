"""How kernels are compiled and cached."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_HERE = Path(__file__).parent
_CONSTANTS_FROM = ("gain_model.py", "plan.py", "readings.py", "tuning.py")  # numba compiles their values in
# Not `reassoc`: sums keep the order they were written in. Not `nnan`: guards against NaN must survive.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """A step that other kernels call. Without numba's runtime it counts no references and cannot allocate."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def shared_kernel(function: Function) -> Function:
    """A kernel that Python can call too, and then runs as it is written."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True)(function))


def entry_point(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL, and is cached on disk with all that it calls."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def brief_entry_point(*argument_types: Any) -> Callable[[Function], Function]:
    """An entry point that keeps the GIL. It is compiled at import, once for all arrays that fit `argument_types`."""

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(_nrt=False, **_OPTIONS | {"nogil": False})(function)
        dispatcher._cache = _Cache(function)
        dispatcher.compile(argument_types)
        dispatcher.disable_compile()
        return cast(Function, dispatcher)

    return decorate


@cache
def _sources_digest() -> str:
    sources = [*sorted(_HERE.glob("*.py")), *(_HERE.parent / name for name in _CONSTANTS_FROM)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _cache_folder() -> str:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return str(Path(chosen) / "ptwola")
    beside = _HERE / "__pycache__"
    if os.access(_HERE, os.W_OK) or any(beside.glob("*.nbi")):
        return str(beside)
    return str(Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ptwola")  # noqa: PTH111


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    """Unlike numba's own, it reads a cache it cannot write, and notices a change in any kernel's file."""

    def __init__(self, function: Any, source: str) -> None:
        self._py_file = source
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return _cache_folder()

    def get_source_stamp(self) -> str:
        return _sources_digest()

    def get_disambiguator(self) -> str:
        return str(self._line)


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        # An index left by another version may name types that no longer unpickle.
        try:
            return super().load_overload(signature, context)
        except (OSError, AttributeError, ImportError, TypeError):
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
