"""Compiles a kernel with numba, and makes its code stand alone. Imported on a cold start only."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import config
from numba.core.codegen import get_host_cpu_features
from numba.extending import register_jitable

from kaldi_robust.native import lanes
from kaldi_robust.native.lanes import Pointer
from kaldi_robust.native.lowering import Rows, names_for

# With NumPy's error model and no reference counting, nothing in a kernel calls back into Python.
_SETTINGS = {"error_model": "numpy", "_nrt": False}
_RUNTIME_PREFIXES = ("Py", "_Py", "numba", "NRT")  # of functions that exist only in a process that has loaded numba


@cache
def _at_width(function: Any, width: int) -> Any:
    """A copy of a function, and of all that it calls, whose vectors have that many lanes."""
    scope = dict(function.__globals__)
    replacements = names_for(width)
    for name in set(function.__code__.co_names) & scope.keys():
        value = scope[name]
        if name in replacements and value is getattr(lanes, name):
            scope[name] = replacements[name]
        elif isinstance(value, FunctionType) and value.__module__ != lanes.__name__:
            scope[name] = _at_width(value, width)
    copy = FunctionType(function.__code__, scope, function.__name__)
    register_jitable(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_SETTINGS)(copy)
    return copy


def _numba_type(kind: Pointer | type, width: int) -> Any:
    if isinstance(kind, Pointer):
        scalar = getattr(numba, kind.dtype)
        return Rows(scalar, width) if kind.rows else numba.types.CPointer(scalar)
    return {int: numba.int64, float: numba.float64, bool: numba.int64}[kind]


def _regrouping(function: Callable[..., None], count: int, groups: Mapping[int, Any]) -> Any:
    """A function of `count` plain arguments, which packs those of each group and calls `function`.

    It is made from text, since numba needs a fixed number of parameters. An example is
    `lambda a0, a1, a2: function(a0, group1(a1, a2))`.
    """
    scope = {"__name__": __name__, "function": function}
    names = [f"a{n}" for n in range(count)]
    arguments = names.copy()
    for index, group in groups.items():
        members = slice(index, index + len(group._fields))
        arguments[members] = [f"group{index}({', '.join(arguments[members])})"]
        scope[f"group{index}"] = group
    return eval(f"lambda {', '.join(names)}: function({', '.join(arguments)})", scope)


def compile_function(
    function: Callable[..., None],
    parameters: Sequence[Pointer | type],
    groups: Mapping[int, Any],
    width: int,
) -> Any:
    """An ordinary numba `cfunc`, which lives as long as this process."""
    copy = _at_width(function, width)
    entry = _regrouping(copy, len(parameters), groups) if groups else copy
    signature = numba.void(*(_numba_type(kind, width) for kind in parameters))
    return numba.cfunc(signature, **_SETTINGS)(entry)


def _target_machine() -> Any:
    """LLVM's code generator for the CPU that numba compiles for, set to make position-independent code."""
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME,
        features=get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES,
        opt=3,
        reloc="pic",
        codemodel="small",
    )


def object_code(compiled: Any, symbol: str) -> bytes:
    """A relocatable object file that exports the function as `symbol` and needs only the C library."""
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = symbol
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    machine = _target_machine()
    # Since the other functions are internal, LLVM can see that no call fails and drops numba's error reporting.
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    for function in module.functions:
        if function.is_declaration and function.name.startswith(_RUNTIME_PREFIXES):
            raise RuntimeError(f"the kernel calls {function.name}; it must neither raise nor allocate")
    return bytes(machine.emit_object(module))
