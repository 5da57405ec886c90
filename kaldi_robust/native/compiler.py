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


@cache
def _at_width(function: Any, width: int) -> Any:
    """A copy of a function, and of all that it calls, whose vectors have that many lanes."""
    scope = dict(function.__globals__)
    for name in set(function.__code__.co_names) & scope.keys():
        if name in names_for(width) and scope[name] is getattr(lanes, name):
            scope[name] = names_for(width)[name]
        elif isinstance(scope[name], FunctionType) and scope[name].__module__ != lanes.__name__:
            scope[name] = _at_width(scope[name], width)
    copy = FunctionType(function.__code__, scope, function.__name__)
    register_jitable(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_SETTINGS)(copy)
    return copy


def _numba_type(kind: Pointer | type, width: int) -> Any:
    if isinstance(kind, Pointer):
        scalar = getattr(numba, kind.dtype)
        return Rows(scalar, width) if kind.rows else numba.types.CPointer(scalar)
    return {int: numba.int64, float: numba.float64, bool: numba.int64}[kind]


def _regrouping(function: Callable[..., None], count: int, groups: Mapping[int, Any]) -> Any:
    """A function of `count` plain arguments, which packs those of each group and calls `function`."""
    names = [f"a{n}" for n in range(count)]
    arguments = names.copy()
    for index, group in groups.items():
        members = slice(index, index + len(group._fields))
        arguments[members] = [f"group{index}({', '.join(arguments[members])})"]
    scope = {"__name__": __name__, "function": function} | {f"group{i}": group for i, group in groups.items()}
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
    return numba.cfunc(numba.void(*(_numba_type(kind, width) for kind in parameters)), **_SETTINGS)(entry)


def object_code(compiled: Any, symbol: str) -> bytes:
    """A relocatable object file that exports the function as `symbol` and needs only the C library."""
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = symbol
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME,
        features=get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES,
        opt=3,
        reloc="pic",
        codemodel="small",
    )
    # Now that they are internal, LLVM can see that no call fails and drops numba's error reporting.
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    for function in module.functions:
        if function.is_declaration and function.name.startswith(("Py", "_Py", "numba", "NRT")):
            raise RuntimeError(f"the kernel calls {function.name}; it must neither raise nor allocate")
    return bytes(machine.emit_object(module))
