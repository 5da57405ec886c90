"""Kaldi's matrices, vectors and numbers, in binary and text.

This is the only module that uses kaldiio, or omniio. It is handed only entries whose type and size were checked here,
so it never unpickles anything and never allocates what a damaged header claims. It is imported on first use, and
plain matrices are written without it, which spares the extractors its import and a copy of each matrix.
"""

from __future__ import annotations

import io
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
_FOREIGN = {b"PKL": "a Python pickle", b"NPY": "a NumPy array", b"\x93NUM": "a NumPy array", b"RIFF": "WAV audio"}


class _Codec(NamedTuple):
    read: Callable[[io.BytesIO], Array]
    write: Callable[..., Any]


@cache
def _codec() -> _Codec:
    """kaldiio's, or omniio's where kaldiio is not installed."""
    if find_spec("kaldiio") or not find_spec("omniio"):
        from kaldiio import matio

        return _Codec(matio.read_matrix_or_vector, matio.write_array)
    from omniio import kaldi

    return _Codec(kaldi.read_object, kaldi.save_mat)


def _binary_header(source: Source) -> tuple[bytes, int]:
    """An entry's header, and how many bytes follow it."""
    header = source.read_exactly(5, "a matrix header")
    if header[2:] in (b"CM2", b"CM3"):
        header += source.read_exactly(1, "a matrix header")
    kind = header[2:]
    if kind in (b"CM ", b"CM2 ", b"CM3 "):
        header += source.read_exactly(16, "a matrix header")
        shape = struct.unpack("<ii", header[-8:])
        size = shape[1] * {b"CM ": shape[0] + 8, b"CM2 ": 2 * shape[0], b"CM3 ": shape[0]}[kind]
        if shape == (0, 0) and source.peek(4) == bytes(4):  # Kaldi writes an empty one four bytes too long
            source.read(4)
    elif kind in (b"FM ", b"DM ", b"FV ", b"DV "):
        layout = "<BiBi" if b"M" in kind else "<Bi"
        header += source.read_exactly(struct.calcsize(layout), "a matrix header")
        values = struct.unpack(layout, header[5:])
        shape = values[1::2] if set(values[::2]) == {4} else (-1,)
        size = (4 if b"F" in kind else 8) * shape[0] * (shape[1] if len(shape) > 1 else 1)
    else:
        raise InputError(f"the entry is of type {kind!r}, not a matrix or a vector; check that this is the right file")
    if min(shape) < 0 or (not size and max(shape) > 1 << 24):
        raise InputError(f"the matrix header claims the shape {shape}; the data is damaged, so write it again")
    if (4 * shape[0] * shape[1] if kind.startswith(b"C") else size) > MAX_VALUE_BYTES:
        raise InputError(
            f"the matrix header claims the shape {shape}, which is over the limit of {MAX_VALUE_BYTES} bytes; "
            "the data is probably damaged, so write it again"
        )
    return header, size


def _read_binary(source: Source) -> Array:
    header, size = _binary_header(source)
    if not size:
        return np.empty((0,) if b"V" in header[2:4] else (0, 0), np.float64 if header[2:3] == b"D" else np.float32)
    entry = io.BytesIO(header + source.read_exactly(size, "the matrix"))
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


def _read_text(source: Source, dtype: type) -> Array:
    line = source.readline()
    while line.isspace():
        line = source.readline()
    if not line.lstrip().startswith(b"["):
        raise _not_a_matrix(line)
    lines, start = [line.lstrip()[1:]], source.offset
    while b"]" not in lines[-1]:
        lines.append(source.readline())
        if not lines[-1] or b"[" in lines[-1]:
            raise InputError("a text matrix has no closing ']'; the data is truncated or damaged")
        if source.offset - start > MAX_VALUE_BYTES:
            raise InputError(f"a text matrix is over the limit of {MAX_VALUE_BYTES} bytes; split it")
    lines[-1], _, rest = lines[-1].partition(b"]")
    source.unread(rest if rest.strip() else b"")
    text = b"".join(lines).replace(b";", b"\n")
    rows = [words for row in text.splitlines() if (words := row.split())]
    if len({len(row) for row in rows}) > 1:
        raise InputError("the rows of a text matrix differ in length; the data is damaged")
    try:
        with np.errstate(over="ignore"):
            values: Array = np.array(rows, dtype)
    except ValueError as error:
        raise InputError(f"a text matrix is damaged: {error}; numbers need a decimal point") from None
    return values.ravel() if len(text.splitlines()) < 2 else values


def read_array(source: Source, text_dtype: type = np.float32) -> Array:
    """The next matrix or vector, in the precision in which it was stored."""
    return _read_binary(source) if source.peek(2) == BINARY_MARK else _read_text(source, text_dtype)


def read_matrix(source: Source) -> Array:
    """The next matrix. In text, `[ 1 2 ]` is a matrix of one row, as Kaldi reads it."""
    binary = source.peek(2) == BINARY_MARK
    array = read_array(source)
    if array.ndim == 1 and binary:
        raise InputError("the entry is a vector, not a matrix; check that this is the right file")
    return array if array.ndim == 2 else array.reshape(min(array.size, 1), array.size)


def write_array(sink: Sink, array: Array, binary: bool, exact: bool = False) -> None:
    """Write a float32 or float64 matrix or vector. Text has Kaldi's seven digits, or with `exact` all of them."""
    if not array.size:
        array = array.reshape((0,) * array.ndim)  # Kaldi rejects 0 x n
    if binary:
        code = b"D" if array.itemsize == 8 else b"F"
        if array.ndim == 2:
            sink.write(struct.pack("<2sc3sici", BINARY_MARK, code, b"M \4", len(array), b"\4", array.shape[1]))
        else:
            sink.write(struct.pack("<2sc3si", BINARY_MARK, code, b"V \4", len(array)))
        sink.write(np.ascontiguousarray(array, "<f8" if code == b"D" else "<f4").data)
        return
    digits = (9 if array.itemsize == 4 else 17) if exact else 7
    row_format = b"%%.%dg " % digits * array.shape[-1]
    if array.ndim == 1 or not array.size:
        sink.write(b" [ " + row_format % tuple(array.ravel().tolist()) + b"]\n")
        return
    sink.write(b" [")
    for row in array:
        sink.write(b"\n  " + row_format % tuple(row.tolist()))
    sink.write(b"]\n")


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
