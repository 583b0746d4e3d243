"""How kernels are compiled and cached."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import caching, codegen, compiler

Function = TypeVar("Function", bound=Callable[..., Any])
_SOURCES = Path(__file__).parents[1]
_ABOVE_KERNELS = ("offline", "reference")  # imports run downwards, so no kernel sees these or the top folder
# Not `reassoc`: sums keep the order they were written in. Not `nnan`: guards against NaN must survive.
_FAST_MATH = {"contract", "nsz", "arcp"}
# Without numba's runtime, a kernel counts no references and cannot allocate.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": _FAST_MATH, "no_cfunc_wrapper": True}
_INNER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """A small step, which is inlined into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, pipeline_class=_InnerCompiler, **_INNER_OPTIONS)(function))


def stage(function: Function) -> Function:
    """A large step, which is compiled once however many kernels call it."""
    return cast(Function, numba.njit(forceinline=False, pipeline_class=_InnerCompiler, **_INNER_OPTIONS)(function))


def shared_kernel(function: Function) -> Function:
    """A kernel that Python can call too, and then runs as it is written."""
    function._numba_type_ = numba.typeof(compiled := kernel(function))  # type: ignore[attr-defined]
    function.compiled = compiled  # type: ignore[attr-defined]  # numba's type does not keep it alive
    return function


def entry_point(function: Function, *, allocates: bool = False) -> Function:
    """A kernel that Python calls. It releases the GIL, and is cached on disk with all that it calls."""
    dispatcher = numba.njit(pipeline_class=_EntryCompiler, **_OPTIONS | {"_nrt": allocates})(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def uncached_entry_point(function: Function) -> Function:
    """For kernels outside this package, whose changes the cache would not notice."""
    return cast(Function, numba.njit(pipeline_class=_EntryCompiler, **_OPTIONS)(function))


def brief_entry_point(*argument_types: Any) -> Callable[[Function], Function]:
    """An entry point that keeps the GIL. It is compiled at import, once for all arrays that fit `argument_types`."""

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(**_OPTIONS | {"nogil": False})(function)
        dispatcher._cache = _Cache(function)
        dispatcher.compile(argument_types)
        dispatcher.disable_compile()
        return cast(Function, dispatcher)

    return decorate


def undispatched(function: Function) -> Function:
    """An entry point's machine code, once it has any. The caller vouches for the types, whose look-up is slow."""
    # As a plain dict, since an ordered one would hash the types.
    for compiled in dict.values(cast(Any, function).overloads):
        return cast(Function, compiled.entry_point)
    return function


class _InnerLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that only other kernels call. It is optimised and made machine code once, with its entry point.

    numba would do both for every kernel, and again for each of its callers.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Optimised in one pass. numba's second is for code that counts references.

    Most loops have few turns, so unrolling them would only fill the caches with code.
    """

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    library_class: type = _InnerLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _EntryCompiler(_InnerCompiler):
    library_class = _EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        _announce()
        return super().compile_extra(function)


@cache
def _announce() -> None:
    logging.getLogger("ptwola").warning(
        "ptwola is compiling its kernels. That takes about half a minute, and only once."
    )


@cache
def _sources_digest() -> str:
    """Of every file that a kernel can be compiled from, or take a constant from."""
    paths = sorted(path for path in _SOURCES.glob("*/**/*.py") if path.parent.name not in _ABOVE_KERNELS)
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


@cache
def _cache_folder() -> str:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return str(Path(chosen) / "ptwola")
    beside = _SOURCES / "__pycache__"
    if os.access(_SOURCES, os.W_OK) or any(beside.glob("*.nbi")):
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
        # A file may be cut off, or left by another version with types that no longer unpickle. That can raise anything.
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
