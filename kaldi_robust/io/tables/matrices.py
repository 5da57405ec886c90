"""Kaldi's matrices, vectors and numbers, in binary and text.

This is the only module that uses kaldiio, or omniio. It is handed only entries whose type and size were checked here,
so it never unpickles anything and never allocates what a damaged header claims. It is imported on first use, and
plain matrices are written without it, which spares the extractors its import and a copy of each matrix.
"""

from __future__ import annotations

import io
import math
import struct
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.io.limits import MAX_VALUE_BYTES
from kaldi_robust.io.sinks import Sink
from kaldi_robust.io.sources import Source
from kaldi_robust.io.text import WIDE_TEXT_HINT, parse_number

BINARY_MARK = b"\0B"
_AUTOMATIC_COMPRESSION = 1
_PLAIN_KINDS = (b"FM ", b"DM ", b"FV ", b"DV ")  # float or double, and matrix or vector
_COMPRESSED_KINDS = (b"CM ", b"CM2 ", b"CM3 ")
_COLUMN_HEADER_BYTES = 8  # the four quantiles that the kind CM has for each column
_LONGEST_EMPTY_SIDE = 1 << 24
_FOREIGN = {b"PKL": "a Python pickle", b"NPY": "a NumPy array", b"\x93NUM": "a NumPy array", b"RIFF": "WAV audio"}


class _Codec(NamedTuple):
    read: Callable[[io.BytesIO], Array]
    write: Callable[..., Any]


@cache
def _codec() -> _Codec:
    """The reader and the writer of kaldiio, or of omniio where kaldiio is not installed."""
    if find_spec("kaldiio") or not find_spec("omniio"):
        from kaldiio import matio

        return _Codec(matio.read_matrix_or_vector, matio.write_array)
    from omniio import kaldi

    return _Codec(kaldi.read_object, kaldi.save_mat)


class _Header(NamedTuple):
    """The start of a binary matrix or vector."""

    data: bytes
    shape: tuple[int, ...]
    stored_bytes: int
    """How many bytes of values follow."""
    decoded_bytes: int


def _compressed_header(source: Source, start: bytes) -> _Header:
    """The rest of a header, after the mark and the kind that are its `start`."""
    data = start + source.read_exactly(16, "a matrix header")
    rows, columns = struct.unpack("<ii", data[-8:])
    column_bytes = {b"CM ": rows + _COLUMN_HEADER_BYTES, b"CM2 ": 2 * rows, b"CM3 ": rows}[start[2:]]
    if rows == columns == 0 and source.peek(4) == bytes(4):  # Kaldi writes an empty one four bytes too long
        source.read(4)
    return _Header(data, (rows, columns), columns * column_bytes, 4 * rows * columns)


def _plain_header(source: Source, start: bytes) -> _Header:
    """The rest of a header, after the mark and the kind that are its `start`. Each side has its width in front."""
    kind = start[2:]
    layout = "<BiBi" if b"M" in kind else "<Bi"
    sides = source.read_exactly(struct.calcsize(layout), "a matrix header")
    fields = struct.unpack(layout, sides)
    widths, shape = fields[::2], fields[1::2]
    if set(widths) != {4}:
        shape = (-1,)  # which is refused as damage
    size = (4 if b"F" in kind else 8) * math.prod(shape)
    return _Header(start + sides, shape, size, size)


def _checked_header(source: Source) -> _Header:
    start = source.read_exactly(5, "a matrix header")
    if start[2:] in (b"CM2", b"CM3"):
        start += source.read_exactly(1, "a matrix header")
    kind = start[2:]
    if kind in _COMPRESSED_KINDS:
        header = _compressed_header(source, start)
    elif kind in _PLAIN_KINDS:
        header = _plain_header(source, start)
    else:
        raise InputError(f"the entry is of type {kind!r}, not a matrix or a vector; check that this is the right file")
    shape = header.shape
    if min(shape) < 0 or (not header.stored_bytes and max(shape) > _LONGEST_EMPTY_SIDE):
        raise InputError(f"the matrix header claims the shape {shape}; the data is damaged, so write it again")
    if header.decoded_bytes > MAX_VALUE_BYTES:
        raise InputError(
            f"the matrix header claims the shape {shape}, which is over the limit of {MAX_VALUE_BYTES} bytes; "
            "the data is probably damaged, so write it again"
        )
    return header


def _read_binary(source: Source) -> Array:
    header = _checked_header(source)
    if not header.stored_bytes:
        is_double = header.data.startswith(BINARY_MARK + b"D")
        return np.empty((0,) * len(header.shape), np.float64 if is_double else np.float32)
    entry = io.BytesIO(header.data + source.read_exactly(header.stored_bytes, "the matrix"))
    with np.errstate(all="ignore"):  # a damaged compression range; users of features check for NaN
        return np.asarray(_codec().read(entry))


def _not_a_matrix(line: bytes) -> InputError:
    """The error for an entry that starts with that line."""
    found = repr(line[:24]) if line else "the end of the data"
    for mark, kind in _FOREIGN.items():
        if line.startswith(mark):
            found = kind
    remedy = "check the file, and whether it is 'ark:' or 'scp:'"
    if line.startswith(b"\0"):
        remedy += f"; {WIDE_TEXT_HINT}"
    return InputError(f"found {found} instead of a Kaldi matrix; {remedy}")


def _between_brackets(source: Source) -> bytes:
    """The text of the next matrix or vector, without its brackets."""
    line = source.readline()
    while line.isspace():
        line = source.readline()
    if not line.lstrip().startswith(b"["):
        raise _not_a_matrix(line)
    lines = [line.lstrip()[1:]]
    start = source.offset
    while b"]" not in lines[-1]:
        lines.append(source.readline())
        if not lines[-1] or b"[" in lines[-1]:
            raise InputError("a text matrix has no closing ']'; the data is truncated or damaged")
        if source.offset - start > MAX_VALUE_BYTES:
            raise InputError(f"a text matrix is over the limit of {MAX_VALUE_BYTES} bytes; split it")
    lines[-1], _, rest = lines[-1].partition(b"]")
    if rest.strip():
        source.unread(rest)
    return b"".join(lines)


def _read_text(source: Source, dtype: type) -> Array:
    """A matrix, or a vector if it is all on one line."""
    lines = _between_brackets(source).replace(b";", b"\n").splitlines()
    rows = [line.split() for line in lines if line.strip()]
    if len({len(row) for row in rows}) > 1:
        raise InputError("the rows of a text matrix differ in length; the data is damaged")
    try:
        with np.errstate(over="ignore"):
            values: Array = np.array(rows, dtype)
    except ValueError as error:
        raise InputError(f"a text matrix is damaged: {error}; numbers need a decimal point") from None
    return values.ravel() if len(lines) < 2 else values


def read_array(source: Source, text_dtype: type = np.float32) -> Array:
    """The next matrix or vector, in the precision in which it was stored."""
    return _read_binary(source) if source.peek(2) == BINARY_MARK else _read_text(source, text_dtype)


def read_matrix(source: Source) -> Array:
    """The next matrix. In text, `[ 1 2 ]` is a matrix of one row, as Kaldi reads it."""
    binary = source.peek(2) == BINARY_MARK
    array = read_array(source)
    if array.ndim == 1 and binary:
        raise InputError("the entry is a vector, not a matrix; check that this is the right file")
    if array.ndim == 2:
        return array
    return array.reshape(1 if array.size else 0, array.size)


def _write_binary(sink: Sink, array: Array) -> None:
    code = b"D" if array.itemsize == 8 else b"F"
    if array.ndim == 2:
        rows, columns = array.shape
        sink.write(struct.pack("<2sc2sBiBi", BINARY_MARK, code, b"M ", 4, rows, 4, columns))
    else:
        sink.write(struct.pack("<2sc2sBi", BINARY_MARK, code, b"V ", 4, len(array)))
    sink.write(np.ascontiguousarray(array, "<f8" if code == b"D" else "<f4").data)


def _write_text(sink: Sink, array: Array, digits: int) -> None:
    value_format = b"%%.%dg " % digits
    row_format = value_format * array.shape[-1]
    if array.ndim == 1 or not array.size:
        sink.write(b" [ " + row_format % tuple(array.ravel().tolist()) + b"]\n")
        return
    sink.write(b" [")
    for row in array:
        sink.write(b"\n  " + row_format % tuple(row.tolist()))
    sink.write(b"]\n")


def write_array(sink: Sink, array: Array, binary: bool, exact: bool = False) -> None:
    """Write a float32 or float64 matrix or vector. Text has Kaldi's seven digits, or with `exact` all of them."""
    if not array.size:
        array = array.reshape((0,) * array.ndim)  # Kaldi rejects 0 x n
    if binary:
        _write_binary(sink, array)
    elif exact:
        _write_text(sink, array, digits=9 if array.itemsize == 4 else 17)
    else:
        _write_text(sink, array, digits=7)


def write_compressed(sink: Sink, matrix: Array) -> None:
    """Write a finite matrix as Kaldi's `copy-feats --compress` does: in about a byte per value."""
    if not matrix.size:
        write_array(sink, matrix, binary=True)
        return
    with np.errstate(all="ignore"):  # the quartiles of a nearly constant column coincide, and any byte then serves
        _codec().write(sink, matrix, compression_method=_AUTOMATIC_COMPRESSION)


def read_number(source: Source) -> float:
    """The next float or double."""
    if source.peek(2) != BINARY_MARK:
        return parse_number(source.readline().strip().decode(errors="replace"))
    width = source.read_exactly(3, "a number")[2]
    if width not in (4, 8):
        raise InputError("the entry is not a number; check that this is the right file")
    return float(np.frombuffer(source.read_exactly(width, "a number"), f"<f{width}")[0])


def write_number(sink: Sink, value: float, binary: bool) -> None:
    """Write a double."""
    sink.write(BINARY_MARK + struct.pack("<Bd", 8, value) if binary else b"%.7g \n" % value)
