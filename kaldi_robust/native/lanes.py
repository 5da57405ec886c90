"""The vocabulary of kernels: pointers, and vectors that hold one value for each of 16 frames.

A *block* is 16 frames side by side, shaped (rows, LANES): row n has value n of every frame.
Arithmetic on a row is one SIMD instruction whatever the algorithm, so FFTs and recursions vectorise
as easily as sums. On narrower CPUs LLVM splits each row over several registers.

Inside a kernel:
- `rows[i]` and `values[i]` read and write, without bounds checks or negative indices;
- `rows[i:]` and `values[i:]` are pointers further in;
- lanes take `+ - * /`, comparisons and, if they are integers or masks, `& | ^ << >>`;
- a scalar operand takes the type of the lanes that it meets.

Each function here is the NumPy definition of an operation that `lowering.py` turns into LLVM.
"""

from __future__ import annotations

import ctypes
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kaldi_robust.arrays import Array

LANES = 16

Lanes = NDArray[Any]


class Pointer(NamedTuple):
    """How an array reaches a kernel: as scalars of `dtype`, or as rows of LANES of them."""

    dtype: str
    rows: bool = False


Floats = Annotated[Array, Pointer("float32")]
Doubles = Annotated[Array, Pointer("float64")]
Shorts = Annotated[Array, Pointer("int16")]
Ints = Annotated[Array, Pointer("int64")]
FloatRows = Annotated[Array, Pointer("float32", rows=True)]
DoubleRows = Annotated[Array, Pointer("float64", rows=True)]


def splat(value: float, dtype: DTypeLike) -> Lanes:
    """`value` in every lane."""
    return np.full(LANES, value, dtype)


def lane_numbers() -> Lanes:
    """The number of each lane, from 0 to LANES - 1, as uint32."""
    return np.arange(LANES, dtype=np.uint32)


def convert(x: Lanes, dtype: DTypeLike) -> Lanes:
    """The same values in another type. Floats are truncated toward zero."""
    return x.astype(dtype)


def reinterpret(x: Lanes, dtype: DTypeLike) -> Lanes:
    """The same bits as another type of equal width."""
    return x.view(dtype)


def where(mask: Lanes, a: Lanes | float, b: Lanes | float) -> Lanes:
    """`a` where the mask is set and `b` elsewhere. At least one of the two must be lanes."""
    return np.where(mask, a, b)


def maximum(a: Lanes, b: Lanes | float) -> Lanes:
    """The larger of each pair; `b` where either is NaN."""
    return np.where(a > b, a, b)


def minimum(a: Lanes, b: Lanes | float) -> Lanes:
    """The smaller of each pair; `b` where either is NaN."""
    return np.where(a < b, a, b)


def sqrt(x: Lanes) -> Lanes:
    """The square root of each lane."""
    return np.sqrt(x)


def total(x: Lanes) -> float:
    """The sum over float lanes."""
    return float(x.sum())


def any_lane(mask: Lanes) -> bool:
    """Whether the mask is set anywhere."""
    return bool(mask.any())


def load(values: Array, start: int) -> Lanes:
    """The LANES consecutive scalars from `values[start]` on."""
    return values[start + np.arange(LANES)]


def store(values: Array, start: int, x: Lanes) -> None:
    """Write `x` over the LANES consecutive scalars from `values[start]` on."""
    values[start + np.arange(LANES)] = x


def at_address(address: int, dtype: DTypeLike) -> Array:
    """The scalars from `address` on, so that one call can reach the arrays of many owners."""
    return np.frombuffer(memoryview((ctypes.c_char * (1 << 30)).from_address(address)), dtype)


def flat(rows: Array) -> Array:
    """The scalars behind rows: lane l of row n is at n * LANES + l."""
    return rows.reshape(-1)


def transpose_tile(target: Array, target_stride: int, source: Array, source_stride: int, count: int) -> None:
    """Transpose LANES x LANES scalars. Only `count` source lines exist; the last one is repeated."""
    index = np.arange(LANES)
    lines = np.minimum(index, count - 1)
    target[index[:, None] * target_stride + index] = source[lines * source_stride + index[:, None]]
