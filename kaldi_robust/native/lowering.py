"""Teaches numba the types and operations of `lanes.py`, as explicit LLVM vectors.

Explicit vectors do not depend on the auto-vectoriser, which gives up on pointers that may alias.
Only `compiler.py` imports this module.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from kaldi_robust.native import lanes

_I32 = ir.IntType(32)


class Vector(types.Type):
    """One scalar of `dtype` per lane."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"lanes{width}_{dtype}")


class Rows(types.Type):
    """A pointer to consecutive vectors."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"rows{width}_{dtype}")


def _scalar_model(manager: Any, kind: Any) -> Any:
    return manager.lookup(kind.dtype).get_value_type()


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_scalar_model(manager, kind), kind.width))


@register_model(Rows)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Rows) -> None:
        super().__init__(manager, kind, _scalar_model(manager, kind).as_pointer())


class Call:
    """One call being lowered: its operands, and the steps that many operations share."""

    def __init__(self, context: Any, builder: Any, call_signature: Any, values: Any) -> None:
        self.context, self.builder, self.values = context, builder, values
        self.kinds, self.result = call_signature.args, call_signature.return_type

    def integer(self, index: int) -> Any:
        return self.context.cast(self.builder, self.values[index], self.kinds[index], types.intp)

    def vector(self, index: int, kind: Vector) -> Any:
        """Operand `index` as lanes; a scalar is cast and broadcast."""
        if isinstance(self.kinds[index], Vector):
            return self.values[index]
        scalar = self.context.cast(self.builder, self.values[index], self.kinds[index], kind.dtype)
        first = self.builder.insert_element(self.context.get_value_type(kind)(ir.Undefined), scalar, _I32(0))
        return self.shuffle(first, first, [0] * kind.width)

    def shuffle(self, a: Any, b: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(_I32, len(order))(order))

    def address(self, index: int, offset: Any, width: int) -> Any:
        """A vector's address, `offset` scalars after pointer operand `index`."""
        vector = self.context.get_value_type(Vector(self.kinds[index].dtype, width))
        return self.builder.bitcast(self.builder.gep(self.values[index], [offset]), vector.as_pointer())

    def row_offset(self, row: Any) -> Any:
        return self.builder.mul(row, row.type(self.kinds[0].width))

    def intrinsic(self, name: str, result: Any, operands: list[Any], **flags: Any) -> Any:
        suffix = f"v{operands[-1].type.count}{operands[-1].type.element.intrinsic_name}"
        declared = ir.FunctionType(result, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self.builder.module, declared, f"llvm.{name}.{suffix}")
        return self.builder.call(function, operands, **flags)


def _define(function: Any, result: Callable[..., Any], emit: Callable[[Call], Any], *patterns: Any) -> None:
    """Register `function` for each tuple of operand classes. `result` gives its type, or None to refuse."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            for pattern in patterns:
                if len(kinds) == len(pattern) and all(map(isinstance, kinds, pattern)):
                    returned = result(*kinds)
                    return None if returned is None else signature(returned, *kinds)
            return None

    def lower(context: Any, builder: Any, call_signature: Any, values: Any) -> Any:
        value = emit(Call(context, builder, call_signature, values))
        return context.get_dummy_value() if call_signature.return_type is types.none else value

    infer_global(function)(Template)
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def _common(*kinds: Any) -> Vector | None:
    """The one vector type among the operands. Lanes of two types never mix silently."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _is_float(kind: Any) -> bool:
    return isinstance(kind.dtype, types.Float)


def _arithmetic(for_floats: str, for_signed: str, for_unsigned: str, call: Call) -> Any:
    a, b = call.vector(0, call.result), call.vector(1, call.result)
    if _is_float(call.result):
        return getattr(call.builder, for_floats)(a, b, flags=["contract"])
    return getattr(call.builder, for_signed if getattr(call.result.dtype, "signed", False) else for_unsigned)(a, b)


def _compare(symbol: str, call: Call) -> Any:
    kind: Any = _common(*call.kinds)
    a, b = call.vector(0, kind), call.vector(1, kind)
    if _is_float(kind):
        return (call.builder.fcmp_unordered if symbol == "!=" else call.builder.fcmp_ordered)(symbol, a, b)
    return (call.builder.icmp_signed if kind.dtype.signed else call.builder.icmp_unsigned)(symbol, a, b)


def _extreme(symbol: str, call: Call) -> Any:
    return call.builder.select(_compare(symbol, call), call.vector(0, call.result), call.vector(1, call.result))


def _convert(call: Call) -> Any:
    source, target = call.kinds[0], call.result
    wider = target.dtype.bitwidth > source.dtype.bitwidth
    if _is_float(source) and _is_float(target):
        step = "fpext" if wider else "fptrunc"
    elif _is_float(source):
        step = "fptosi" if target.dtype.signed else "fptoui"
    elif _is_float(target):
        step = "sitofp" if source.dtype.signed else "uitofp"
    else:
        step = ("sext" if source.dtype.signed else "zext") if wider else "trunc"
    return getattr(call.builder, step)(call.values[0], call.context.get_value_type(target))


def _advance(call: Call) -> Any:
    start = call.context.make_helper(call.builder, call.kinds[1], call.values[1]).start
    return call.builder.gep(call.values[0], [call.row_offset(start) if isinstance(call.result, Rows) else start])


def _transpose_quads(call: Call, vectors: list[Any]) -> list[Any]:
    """Transpose the 4 x 4 values at each place of four vectors. No value leaves its 128 bits, which would be slow."""
    width = vectors[0].type.count

    def mix(pair: list[Any], pattern: tuple[int, ...]) -> Any:
        order = [quad + i % 4 + i // 4 * width for quad in range(0, width, 4) for i in pattern]
        return call.shuffle(pair[0], pair[1], order)

    lows, highs = ([mix(vectors[i : i + 2], pattern) for i in (0, 2)] for pattern in ((0, 4, 1, 5), (2, 6, 3, 7)))
    return [mix(pair, pattern) for pair in (lows, highs) for pattern in ((0, 1, 4, 5), (2, 3, 6, 7))]


def _transpose_tile(width: int, call: Call) -> None:
    """Four columns at a time. Loads put each line's four values in their place, so few registers are needed."""
    builder, quad = call.builder, min(width, 4)
    target_stride, source_stride, count = call.integer(1), call.integer(3), call.integer(4)
    number, last = count.type, builder.sub(count, count.type(1))
    lines = [builder.select(builder.icmp_signed("<", line, last), line, last) for line in map(number, range(width))]
    starts = [builder.mul(line, source_stride) for line in lines]
    for column in range(0, width, quad):
        parts = [builder.load(call.address(2, builder.add(at, number(column)), quad), align=4) for at in starts]
        while len(parts) > quad:  # vector i gets the lines i, i + 4, i + 8 and so on
            both = [*range(2 * parts[0].type.count)]
            parts = [call.shuffle(parts[i], parts[i + 4], both) for i in range(len(parts)) if i % 8 < 4]
        for index, vector in enumerate(_transpose_quads(call, parts) if width > 1 else parts, column):
            builder.store(vector, call.address(0, builder.mul(number(index), target_stride), width), align=4)


def _define_operators() -> None:
    pairs = (Vector, Vector), (Vector, types.Number), (types.Number, Vector)
    steps = {
        "add": ("fadd", "add", "add"),
        "sub": ("fsub", "sub", "sub"),
        "mul": ("fmul", "mul", "mul"),
        "truediv": ("fdiv", "", ""),
        "and": ("", "and_", "and_"),
        "or": ("", "or_", "or_"),
        "xor": ("", "xor", "xor"),
        "lshift": ("", "shl", "shl"),
        "rshift": ("", "ashr", "lshr"),
    }
    for name, instructions in steps.items():
        for spelling in (f"__{name}__", f"__i{name}__"):
            _define(getattr(operator, spelling), _common, partial(_arithmetic, *instructions), *pairs)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
        _define(
            getattr(operator, name),
            lambda *k: (v := _common(*k)) and Vector(types.boolean, v.width),
            partial(_compare, symbol),
            *pairs,
        )
    _define(operator.neg, _common, lambda c: c.builder.fneg(c.values[0]), (Vector,))
    _define(abs, _common, lambda c: c.intrinsic("fabs", c.values[0].type, [c.values[0]]), (Vector,))
    _define(lanes.maximum, _common, partial(_extreme, ">"), *pairs)
    _define(lanes.minimum, _common, partial(_extreme, "<"), *pairs)
    _define(
        lanes.where,
        lambda _, a, b: _common(a, b),
        lambda c: c.builder.select(c.values[0], c.vector(1, c.result), c.vector(2, c.result)),
        *[(Vector, *pair) for pair in pairs],
    )


def _define_functions() -> None:
    def named_type(x: Any, dtype: Any) -> Vector:
        return Vector(dtype.instance_type, x.width)

    def sum_lanes(call: Call) -> Any:
        scalar = call.values[0].type.element
        return call.intrinsic("vector.reduce.fadd", scalar, [scalar(0), call.values[0]], fastmath=["reassoc"])

    def any_lane(call: Call) -> Any:
        bits = call.builder.bitcast(call.values[0], ir.IntType(call.kinds[0].width))
        return call.builder.icmp_unsigned("!=", bits, bits.type(0))

    def bitcast(call: Call) -> Any:
        return call.builder.bitcast(call.values[0], call.context.get_value_type(call.result))

    _define(lanes.convert, named_type, _convert, (Vector, types.NumberClass))
    _define(lanes.reinterpret, named_type, bitcast, (Vector, types.NumberClass))
    _define(lanes.sqrt, _common, lambda c: c.intrinsic("sqrt", c.values[0].type, [c.values[0]]), (Vector,))
    _define(lanes.total, lambda x: x.dtype, sum_lanes, (Vector,))
    _define(lanes.any_lane, lambda _: types.boolean, any_lane, (Vector,))


def _offset(call: Call) -> Any:
    return call.row_offset(call.integer(1)) if isinstance(call.kinds[0], Rows) else call.integer(1)


def _read(call: Call) -> Any:
    return call.builder.load(call.address(0, _offset(call), call.result.width), align=4)


def _define_memory() -> None:
    scalars, index = types.CPointer, types.Integer

    def written(pointer: Any, value: Any) -> Vector:
        return Vector(pointer.dtype, (pointer if isinstance(pointer, Rows) else value).width)

    def write(call: Call) -> None:
        kind = written(call.kinds[0], call.kinds[2])
        call.builder.store(call.vector(2, kind), call.address(0, _offset(call), kind.width), align=4)

    def writable(pointer: Any, _: Any, value: Any) -> Any:
        return _common(written(pointer, value), value) and types.none

    _define(operator.getitem, lambda p, _: Vector(p.dtype, p.width), _read, (Rows, index))
    _define(operator.setitem, writable, write, (Rows, index, Vector), (Rows, index, types.Number))
    _define(lanes.store, writable, write, (scalars, index, Vector))
    _define(operator.getitem, lambda p, _: p, _advance, (Rows, types.SliceType), (scalars, types.SliceType))
    _define(
        lanes.at_address,
        lambda _, dtype: scalars(dtype.instance_type),
        lambda c: c.builder.inttoptr(c.integer(0), c.context.get_value_type(c.result)),
        (index, types.NumberClass),
    )
    _define(lanes.flat, lambda p: scalars(p.dtype), lambda c: c.values[0], (Rows,))


def _placeholder(name: str) -> Callable[..., None]:
    """numba types a function only if it can find it by its name."""

    def function(*_: Any) -> None: ...

    function.__name__, globals()[name] = name, function
    return function


@cache
def names_for(width: int) -> dict[str, Any]:
    """What stands for each name of `lanes.py` whose operands do not show the width."""
    scalars, index = types.CPointer, types.Integer
    splat, numbers, load, transpose = (_placeholder(f"_{name}{width}") for name in ("splat", "numbers", "load", "tile"))
    _define(
        splat,
        lambda _, t: Vector(t.instance_type, width),
        lambda c: c.vector(0, c.result),
        (types.Number, types.NumberClass),
    )
    _define(numbers, lambda: Vector(types.uint32, width), lambda c: ir.VectorType(_I32, width)([*range(width)]), ())
    _define(load, lambda p, _: Vector(p.dtype, width), _read, (scalars, index))
    _define(transpose, lambda *_: types.none, partial(_transpose_tile, width), (scalars, index, scalars, index, index))
    return {"LANES": width, "splat": splat, "lane_numbers": numbers, "load": load, "transpose_tile": transpose}


_define_operators()
_define_functions()
_define_memory()
