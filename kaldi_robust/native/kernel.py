"""The `@kernel` decorator: a Python function over pointers and sizes, run as machine code.

A kernel returns nothing, allocates nothing and raises nothing (`range` can raise if its step is a variable).
Its parameters are annotated with `int`, `float`, `bool` or a pointer type of `lanes.py`, or with a `NamedTuple`
of those, for values that travel together. It may call `math`, the functions of `lanes.py`, and plain functions of this
package by their bare names, which are compiled into it. Nothing checks its indices: the public function above it
validates every size first.
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast, get_type_hints

import numpy as np

import kaldi_robust.signals as signals
from kaldi_robust.errors import CompilerError, warn
from kaldi_robust.native import cache, lanes
from kaldi_robust.native.lanes import Pointer

P = ParamSpec("P")
R = TypeVar("R")
TESTED_NUMBA = "0.68"
"""The newest minor release of numba that the tests have passed with.

The lowering and the cache lean on the internals of numba and llvmlite, which any release may change. So setup.cfg
allows no later one. It needs no such bound for llvmlite, since each numba accepts only one minor release of that.
"""

_warned = False
_SYMBOL = "kaldi_robust_kernel"
_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, bool: ctypes.c_int64, float: ctypes.c_double}

on_compile: list[Callable[[str], None]] = []
"""Called with a kernel's name before it is compiled, so that a program can explain the wait."""

_as_pointer = (ctypes.c_char * 0).from_buffer
"""The quickest way to pass an array: as a C array of no length that starts where it does."""


def address_of(array: Any) -> int:
    """Where a C-contiguous array starts."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # thrice as fast as array.ctypes
    except (TypeError, ValueError):  # read-only, empty or strided
        if not array.flags.c_contiguous:
            raise TypeError("kernels take C-contiguous arrays") from None
        return array.ctypes.data


def _gist(error: Exception) -> str:
    """An error's type and first line. numba's messages run to many lines."""
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"


def _version_advice() -> str:
    from importlib.metadata import version

    return (
        f"numba {version('numba')} and llvmlite {version('llvmlite')} are installed, and numba {TESTED_NUMBA} is known "
        f"to work: pip install 'numba=={TESTED_NUMBA}.*'"
    )


def _warn_once(error: Exception) -> None:
    """Warn that the cache failed, but only once: what keeps one kernel out of it keeps them all out."""
    global _warned
    if not _warned:
        remedy = "set KALDI_ROBUST_CACHE to a writable folder" if isinstance(error, OSError) else _version_advice()
        warn(f"cannot cache kernels ({_gist(error)}), so every run compiles them; {remedy}")
    _warned = True


def _dependencies(function: Any, found: dict[Any, str]) -> dict[Any, str]:
    """`function` and all that it calls, each with the constants that it reads."""
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    found[function] = repr([value for value in used if isinstance(value, (int, float, tuple))])
    for value in used:
        if isinstance(value, FunctionType) and value.__module__ != lanes.__name__ and value not in found:
            _dependencies(value, found)
    return found


def _kinds(annotated: Any) -> list[Any]:
    """The kind of each parameter of a function, or field of a named tuple: a `Pointer`, or else its annotation."""
    hints = get_type_hints(annotated, include_extras=True)
    return [getattr(hint, "__metadata__", [hint])[0] for name, hint in hints.items() if name != "return"]


class Kernel(Generic[P]):
    """A compiled function, loaded on its first call."""

    def __init__(self, function: Callable[P, None], width: int = lanes.LANES) -> None:
        self.function = function
        self.width = width
        update_wrapper(self, function)

    @cached_property
    def _declared(self) -> list[Any]:
        """The kinds of the Python function's parameters."""
        return _kinds(self.function)

    @cached_property
    def _groups(self) -> dict[int, Any]:
        """The classes of the parameters that are named tuples, by position."""
        return {i: kind for i, kind in enumerate(self._declared) if isinstance(kind, type) and issubclass(kind, tuple)}

    @cached_property
    def parameters(self) -> list[Pointer | type]:
        """The kinds of the machine code's parameters, in which each named tuple is spread out into its fields."""
        kinds = []
        for index, kind in enumerate(self._declared):
            kinds += _kinds(kind) if index in self._groups else [kind]
        return kinds

    @cached_property
    def _pointers(self) -> list[tuple[int, np.dtype[Any]]]:
        """The position and the element type of each of the `parameters` that is an array."""
        return [(i, np.dtype(kind.dtype)) for i, kind in enumerate(self.parameters) if isinstance(kind, Pointer)]

    @cached_property
    def _entry_point(self) -> Any:
        c_types = [ctypes.c_void_p if isinstance(kind, Pointer) else _C_TYPES[kind] for kind in self.parameters]
        return ctypes.CFUNCTYPE(None, *c_types)(self._address)

    def _cache_entry(self, name: str) -> Path | None:
        """The cache's folder for this kernel, or None if the package is installed without its source."""
        functions = _dependencies(self.function, {})
        files = dict.fromkeys(function.__code__.co_filename for function in functions)
        field_names = [group._fields for group in self._groups.values()]
        facts = [self.width, *functions.values(), self.parameters, field_names]
        try:
            sources = [Path(file).read_bytes() for file in files]
            return cache.entry_for(name, [*sources, repr(facts).encode()])
        except OSError:
            return None

    @cached_property
    def _address(self) -> int:
        """The address of the machine code, which is loaded from the cache or else compiled."""
        name = self.function.__name__.strip("_")
        entry = self._cache_entry(name)
        if entry and (address := cache.load(entry, _SYMBOL)):
            return address

        for announce in on_compile:
            announce(name)
        with signals.held():  # LLVM calls back into Python
            return self._compile(name, entry)

    def _compile(self, name: str, entry: Path | None) -> int:
        """Compile the function, keep its code in the cache's `entry` if possible, and return its address."""
        try:
            from kaldi_robust.native import compiler

            self._compiled = compiler.compile_function(self.function, self.parameters, self._groups, self.width)
        except Exception as error:
            raise CompilerError(f"cannot compile the kernel {name} ({_gist(error)}); {_version_advice()}") from error
        try:
            if entry:
                cache.store(entry, compiler.object_code(self._compiled, _SYMBOL))
        except Exception as error:  # the cache saves time only; no failure of it may cost a result
            _warn_once(error)
        # A cold run executes the cached code too, so that it gives the same bits as a warm one.
        cached_address = cache.load(entry, _SYMBOL) if entry else None
        return cached_address or int(self._compiled.address)

    def _values(self, args: Sequence[Any]) -> list[Any]:
        """Check a call's arguments, spread out its named tuples, and replace its arrays by their addresses."""
        values = list(args)
        if len(values) != len(self._declared):
            raise TypeError(f"{self.function.__name__} takes {len(self._declared)} positional arguments")
        for index in reversed(self._groups):
            if not isinstance(values[index], self._groups[index]):
                raise TypeError(f"argument {index} of {self.function.__name__} must be {self._groups[index].__name__}")
            values[index : index + 1] = values[index]
        for index, dtype in self._pointers:
            array = values[index]
            if array.dtype != dtype:
                raise TypeError(f"argument {index} of {self.function.__name__} must be {dtype}, not {array.dtype}")
            values[index] = address_of(array)
        return values

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> None:
        self._entry_point(*self._values(args))

    def with_last(self, *args: Any) -> tuple[Callable[..., None], list[Any]]:
        """The machine code, and its last arguments converted once, for calls so short that converting would count.

        The first arguments must be given as ctypes values. The caller keeps the arrays alive.
        """
        first = self.parameters[: len(self._declared) - len(args)]
        stand_ins = [np.empty(1, kind.dtype) if isinstance(kind, Pointer) else 0 for kind in first]
        values = self._values([*stand_ins, *args])
        converted = [c_type(value) for c_type, value in zip(self._entry_point.argtypes, values, strict=True)]
        return ctypes.CFUNCTYPE(None)(self._address), converted[len(first) :]

    def bound(self, *args: Any) -> Callable[..., None]:
        """The kernel with those last arguments, which it keeps alive. The first must be arrays and integers.

        Only the first arguments are converted for each call, which is then several times as quick.
        """
        function, last = self.with_last(*args)
        first = self.parameters[: len(self._declared) - len(args)]
        dtypes = [np.dtype(kind.dtype) if isinstance(kind, Pointer) else None for kind in first]

        def call(*values: Any, _alive: Any = args) -> None:
            converted: list[Any] = []
            for value, dtype in zip(values, dtypes, strict=True):
                if dtype is None:
                    converted.append(ctypes.c_int64(value))
                    continue
                if value.dtype != dtype:
                    raise TypeError(f"an argument of {self.function.__name__} must be {dtype}, not {value.dtype}")
                try:
                    converted.append(_as_pointer(value))
                except (TypeError, ValueError):  # read-only or strided
                    converted.append(ctypes.c_void_p(address_of(value)))
            function(*converted, *last)

        return call


def per_thread(make: Callable[P, R]) -> Callable[P, R]:
    """Cache the last few results of `make` for each thread apart.

    This is for results that hold scratch memory, which threads cannot share since kernels run without the GIL.
    """
    local = threading.local()

    def cached(*args: Any) -> Any:
        if not hasattr(local, "make"):
            local.make = lru_cache(maxsize=8)(make)
        return local.make(*args)

    return cast(Callable[P, R], update_wrapper(cached, make))


def kernel(function: Callable[P, None]) -> Kernel[P]:
    """Compile `function` with numba on its first call ever, and load it from the cache after that."""
    return Kernel(function)
