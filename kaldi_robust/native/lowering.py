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

_Scalars = types.CPointer
_Index = types.Integer

_I32 = ir.IntType(32)
_ALIGNMENT = 4  # in bytes: a vector may start at any float
_QUAD = 4  # the floats in 128 bits

# For each operator, the method of llvmlite's builder for floats, for signed and for unsigned integers.
_INSTRUCTIONS = {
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
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


class Vector(types.Type):
    """One scalar of `dtype` per lane."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(f"lanes{width}_{dtype}")


class Rows(types.Type):
    """A pointer to consecutive vectors."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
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
    """One call being lowered: its operands, and the steps that many operations share.

    `values` are the operands in LLVM. `kinds` are their numba types, and `result` is that of the result.
    """

    def __init__(self, context: Any, builder: Any, call_signature: Any, values: Any) -> None:
        self.context = context
        self.builder = builder
        self.values = values
        self.kinds = call_signature.args
        self.result = call_signature.return_type

    @property
    def llvm_result(self) -> Any:
        """The LLVM type of the result."""
        return self.context.get_value_type(self.result)

    def integer(self, index: int) -> Any:
        """Operand `index` as an integer of a pointer's size."""
        return self.context.cast(self.builder, self.values[index], self.kinds[index], types.intp)

    def vector(self, index: int, kind: Vector) -> Any:
        """Operand `index` as lanes; a scalar is cast and broadcast."""
        if isinstance(self.kinds[index], Vector):
            return self.values[index]
        scalar = self.context.cast(self.builder, self.values[index], self.kinds[index], kind.dtype)
        undefined = self.context.get_value_type(kind)(ir.Undefined)
        first = self.builder.insert_element(undefined, scalar, _I32(0))
        return self.shuffle(first, first, [0] * kind.width)

    def shuffle(self, a: Any, b: Any, order: list[int]) -> Any:
        """A vector of the lanes that `order` names. The lanes of `b` are numbered after those of `a`."""
        return self.builder.shuffle_vector(a, b, ir.VectorType(_I32, len(order))(order))

    def address(self, index: int, offset: Any, width: int) -> Any:
        """A vector's address, `offset` scalars after pointer operand `index`."""
        vector = self.context.get_value_type(Vector(self.kinds[index].dtype, width))
        return self.builder.bitcast(self.builder.gep(self.values[index], [offset]), vector.as_pointer())

    def offset(self, position: Any) -> Any:
        """The scalars before `position` of the first operand, which is a pointer to rows or to scalars."""
        pointer = self.kinds[0]
        if isinstance(pointer, Rows):
            return self.builder.mul(position, position.type(pointer.width))
        return position

    def intrinsic(self, name: str, result: Any, operands: list[Any], **flags: Any) -> Any:
        """Call the variant of `llvm.<name>` that is made for the vector type of the last operand."""
        vector = operands[-1].type
        suffix = f"v{vector.count}{vector.element.intrinsic_name}"
        declared = ir.FunctionType(result, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self.builder.module, declared, f"llvm.{name}.{suffix}")
        return self.builder.call(function, operands, **flags)


def _define(function: Any, result: Callable[..., Any], emit: Callable[[Call], Any], *patterns: Any) -> None:
    """Register `function` with numba for each of the `patterns`, which are tuples of operand classes.

    `result` takes the operands' types and gives that of the result, or None to refuse them. `emit` writes the code.
    """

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


# The types of results.


def _common(*kinds: Any) -> Vector | None:
    """The one vector type among the operands. Lanes of two types never mix silently."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _mask_type(*kinds: Any) -> Vector | None:
    """The type of a comparison of these operands."""
    compared = _common(*kinds)
    return None if compared is None else Vector(types.boolean, compared.width)


def _named_type(x: Any, dtype: Any) -> Vector:
    """A vector as wide as `x`, of the scalars that an operand such as `np.float32` names."""
    return Vector(dtype.instance_type, x.width)


def _stored_type(pointer: Any, value: Any) -> Vector:
    """The vector that a write puts in memory. Rows have a width of their own, and scalars take that of the value."""
    width = pointer.width if isinstance(pointer, Rows) else value.width
    return Vector(pointer.dtype, width)


def _write_type(pointer: Any, _: Any, value: Any) -> Any:
    """A write has no result. It is refused if the value's lanes are not of the pointer's type."""
    return None if _common(_stored_type(pointer, value), value) is None else types.none


def _is_float(kind: Any) -> bool:
    return isinstance(kind.dtype, types.Float)


# The code of each operation.


def _arithmetic(for_floats: str, for_signed: str, for_unsigned: str, call: Call) -> Any:
    a = call.vector(0, call.result)
    b = call.vector(1, call.result)
    if _is_float(call.result):
        return getattr(call.builder, for_floats)(a, b, flags=["contract"])  # which allows fused multiply-adds
    is_signed = getattr(call.result.dtype, "signed", False)  # a mask has no sign
    return getattr(call.builder, for_signed if is_signed else for_unsigned)(a, b)


def _compare(symbol: str, call: Call) -> Any:
    kind: Any = _common(*call.kinds)
    if _is_float(kind):
        # As in NumPy, the one comparison that holds for NaN is !=.
        compare = call.builder.fcmp_unordered if symbol == "!=" else call.builder.fcmp_ordered
    else:
        compare = call.builder.icmp_signed if kind.dtype.signed else call.builder.icmp_unsigned
    return compare(symbol, call.vector(0, kind), call.vector(1, kind))


def _extreme(symbol: str, call: Call) -> Any:
    """The first operand where the comparison holds, and the second elsewhere."""
    return call.builder.select(_compare(symbol, call), call.vector(0, call.result), call.vector(1, call.result))


def _where(call: Call) -> Any:
    return call.builder.select(call.values[0], call.vector(1, call.result), call.vector(2, call.result))


def _negate(call: Call) -> Any:
    return call.builder.fneg(call.values[0])


def _on_each_lane(intrinsic: str, call: Call) -> Any:
    x = call.values[0]
    return call.intrinsic(intrinsic, x.type, [x])


def _total(call: Call) -> Any:
    x = call.values[0]
    scalar = x.type.element
    return call.intrinsic("vector.reduce.fadd", scalar, [scalar(0), x], fastmath=["reassoc"])


def _any_lane(call: Call) -> Any:
    bits = call.builder.bitcast(call.values[0], ir.IntType(call.kinds[0].width))
    return call.builder.icmp_unsigned("!=", bits, bits.type(0))


def _convert(call: Call) -> Any:
    source, target = call.kinds[0], call.result
    is_wider = target.dtype.bitwidth > source.dtype.bitwidth
    if _is_float(source) and _is_float(target):
        instruction = "fpext" if is_wider else "fptrunc"
    elif _is_float(source):
        instruction = "fptosi" if target.dtype.signed else "fptoui"
    elif _is_float(target):
        instruction = "sitofp" if source.dtype.signed else "uitofp"
    elif is_wider:
        instruction = "sext" if source.dtype.signed else "zext"
    else:
        instruction = "trunc"
    return getattr(call.builder, instruction)(call.values[0], call.llvm_result)


def _reinterpret(call: Call) -> Any:
    return call.builder.bitcast(call.values[0], call.llvm_result)


def _read(call: Call) -> Any:
    address = call.address(0, call.offset(call.integer(1)), call.result.width)
    return call.builder.load(address, align=_ALIGNMENT)


def _write(call: Call) -> None:
    kind = _stored_type(call.kinds[0], call.kinds[2])
    value = call.vector(2, kind)
    address = call.address(0, call.offset(call.integer(1)), kind.width)
    call.builder.store(value, address, align=_ALIGNMENT)


def _advance(call: Call) -> Any:
    """`pointer[start:]`, which is a pointer further in."""
    start = call.context.make_helper(call.builder, call.kinds[1], call.values[1]).start
    return call.builder.gep(call.values[0], [call.offset(start)])


def _at_address(call: Call) -> Any:
    return call.builder.inttoptr(call.integer(0), call.llvm_result)


def _transpose_quads(call: Call, vectors: list[Any]) -> list[Any]:
    """Transpose the 4 x 4 values at each place of four vectors. No value leaves its 128 bits, which would be slow."""
    width = vectors[0].type.count

    def mix(pair: list[Any], pattern: tuple[int, ...]) -> Any:
        """In each quad, take the lanes that `pattern` names: 0 to 3 are the first vector's, and 4 to 7 the second's."""
        lanes_of_first_quad = [i % _QUAD + i // _QUAD * width for i in pattern]
        order = [quad + lane for quad in range(0, width, _QUAD) for lane in lanes_of_first_quad]
        return call.shuffle(pair[0], pair[1], order)

    pairs = vectors[:2], vectors[2:]
    lows = [mix(pair, (0, 4, 1, 5)) for pair in pairs]
    highs = [mix(pair, (2, 6, 3, 7)) for pair in pairs]
    return [mix(lows, (0, 1, 4, 5)), mix(lows, (2, 3, 6, 7)), mix(highs, (0, 1, 4, 5)), mix(highs, (2, 3, 6, 7))]


def _join_quads(call: Call, quads: list[Any]) -> list[Any]:
    """Join one quad of each line into four vectors. Vector i gets the lines i, i + 4, i + 8 and so on."""
    parts = quads
    while len(parts) > _QUAD:
        all_lanes = list(range(2 * parts[0].type.count))
        firsts = [i for i in range(len(parts)) if i % (2 * _QUAD) < _QUAD]
        parts = [call.shuffle(parts[i], parts[i + _QUAD], all_lanes) for i in firsts]
    return parts


def _transpose_tile(width: int, call: Call) -> None:
    """Transpose four columns at a time. Loads put each line's four values in place, so few registers are needed."""
    builder = call.builder
    target_stride = call.integer(1)
    source_stride = call.integer(3)
    count = call.integer(4)
    constant = count.type
    last = builder.sub(count, constant(1))
    lines = [builder.select(builder.icmp_signed("<", line, last), line, last) for line in map(constant, range(width))]
    line_starts = [builder.mul(line, source_stride) for line in lines]

    columns_at_once = min(width, _QUAD)
    for column in range(0, width, columns_at_once):
        parts = []
        for start in line_starts:
            address = call.address(2, builder.add(start, constant(column)), columns_at_once)
            parts.append(builder.load(address, align=_ALIGNMENT))
        if width > 1:
            parts = _transpose_quads(call, _join_quads(call, parts))
        for line, vector in enumerate(parts, column):
            address = call.address(0, builder.mul(constant(line), target_stride), width)
            builder.store(vector, address, align=_ALIGNMENT)


# The operations, each with the type of its result, its code and the operands that it takes.


def _define_operators() -> None:
    pairs = (Vector, Vector), (Vector, types.Number), (types.Number, Vector)
    for name, instructions in _INSTRUCTIONS.items():
        for spelling in (f"__{name}__", f"__i{name}__"):
            _define(getattr(operator, spelling), _common, partial(_arithmetic, *instructions), *pairs)
    for name, symbol in _COMPARISONS.items():
        _define(getattr(operator, name), _mask_type, partial(_compare, symbol), *pairs)
    _define(operator.neg, _common, _negate, (Vector,))
    _define(abs, _common, partial(_on_each_lane, "fabs"), (Vector,))
    _define(lanes.maximum, _common, partial(_extreme, ">"), *pairs)
    _define(lanes.minimum, _common, partial(_extreme, "<"), *pairs)
    masked_pairs = [(Vector, *pair) for pair in pairs]
    _define(lanes.where, lambda _, a, b: _common(a, b), _where, *masked_pairs)


def _define_functions() -> None:
    _define(lanes.convert, _named_type, _convert, (Vector, types.NumberClass))
    _define(lanes.reinterpret, _named_type, _reinterpret, (Vector, types.NumberClass))
    _define(lanes.sqrt, _common, partial(_on_each_lane, "sqrt"), (Vector,))
    _define(lanes.total, lambda x: x.dtype, _total, (Vector,))
    _define(lanes.any_lane, lambda _: types.boolean, _any_lane, (Vector,))


def _define_memory() -> None:
    _define(operator.getitem, lambda rows, _: Vector(rows.dtype, rows.width), _read, (Rows, _Index))
    _define(operator.setitem, _write_type, _write, (Rows, _Index, Vector), (Rows, _Index, types.Number))
    _define(lanes.store, _write_type, _write, (_Scalars, _Index, Vector))
    slices = (Rows, types.SliceType), (_Scalars, types.SliceType)
    _define(operator.getitem, lambda pointer, _: pointer, _advance, *slices)
    _define(lanes.at_address, lambda _, dtype: _Scalars(dtype.instance_type), _at_address, (_Index, types.NumberClass))
    _define(lanes.flat, lambda rows: _Scalars(rows.dtype), lambda call: call.values[0], (Rows,))


def _placeholder(name: str) -> Callable[..., None]:
    """A new, empty function of this module. numba types a function only if it can find it by its name."""

    def function(*_: Any) -> None: ...

    function.__name__ = name
    globals()[name] = function
    return function


@cache
def names_for(width: int) -> dict[str, Any]:
    """What stands, in a kernel of that width, for each name of `lanes.py` whose operands do not show the width."""
    splat = _placeholder(f"_splat{width}")
    _define(
        splat,
        lambda _, dtype: Vector(dtype.instance_type, width),
        lambda call: call.vector(0, call.result),
        (types.Number, types.NumberClass),
    )

    numbers = _placeholder(f"_numbers{width}")
    _define(numbers, lambda: Vector(types.uint32, width), lambda call: call.llvm_result(list(range(width))), ())

    load = _placeholder(f"_load{width}")
    _define(load, lambda values, _: Vector(values.dtype, width), _read, (_Scalars, _Index))

    transpose = _placeholder(f"_tile{width}")
    operands = _Scalars, _Index, _Scalars, _Index, _Index
    _define(transpose, lambda *_: types.none, partial(_transpose_tile, width), operands)

    return {"LANES": width, "splat": splat, "lane_numbers": numbers, "load": load, "transpose_tile": transpose}


_define_operators()
_define_functions()
_define_memory()
