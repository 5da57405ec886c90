"""Blocks of frames, shaped (blocks, rows, LANES): making them, and the plain operations on them."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.elementary import log
from kaldi_robust.native.kernel import address_of, kernel
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, flat, maximum, splat, transpose_tile

EPSILON = float(np.finfo(np.float32).eps)
"""Kaldi's floor under every logarithm."""

_CACHE_LINE = 64

# glibc hands freed memory back to the system above a threshold that follows the largest block freed so far.
# Freeing one large, untouched block now spares every utterance the page faults of getting its buffers anew.
np.empty(1 << 24, np.uint8)


def empty_blocks(blocks: int, rows: int, dtype: DTypeLike = np.float32) -> Array:
    """Uninitialised blocks in which no row straddles a cache line."""
    memory = np.empty(blocks * rows * LANES * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray((blocks, rows, LANES), dtype, memory, -address_of(memory) % _CACHE_LINE)


def count_blocks(frames: int) -> int:
    """How many blocks hold that many frames."""
    return -(-frames // LANES)


def gather_block(rows: FloatRows, values: Floats, length: int, stride: int, frames: int) -> None:
    """In a kernel: fill a block with frames that start `stride` apart. Spare lanes repeat the last frame."""
    target = flat(rows)
    if length < LANES:
        for n in range(length):
            for lane in range(LANES):
                target[n * LANES + lane] = values[min(lane, frames - 1) * stride + n]
        return
    for tile in range(0, length, LANES):
        n = min(tile, length - LANES)  # the last tile overlaps its neighbour
        transpose_tile(target[n * LANES :], LANES, values[n:], stride, frames)


@kernel
def _to_blocks(matrix: Floats, frames: int, dim: int, blocks: FloatRows) -> None:
    for first in range(0, frames, LANES):
        gather_block(blocks[first // LANES * dim :], matrix[first * dim :], dim, dim, frames - first)


def to_blocks(matrix: Array) -> Array:
    """A (frames, dim) matrix as float32 blocks."""
    frames, dim = matrix.shape
    blocks = empty_blocks(count_blocks(frames), dim)
    _to_blocks(np.ascontiguousarray(matrix, np.float32), frames, dim, blocks)
    return blocks


@kernel
def _from_blocks(blocks: Floats, frames: int, dim: int, matrix: Floats) -> None:
    for first in range(0, frames, LANES):
        source, target = blocks[first * dim :], matrix[first * dim :]
        if dim >= LANES and frames - first >= LANES:
            for tile in range(0, dim, LANES):
                n = min(tile, dim - LANES)
                transpose_tile(target[n:], dim, source[n * LANES :], LANES, LANES)
        else:
            for lane in range(min(LANES, frames - first)):
                for n in range(dim):
                    target[lane * dim + n] = source[n * LANES + lane]


def from_blocks(blocks: Array, matrix: Array) -> Array:
    """Fill a float32 (frames, dim) matrix from the first frames of the blocks, and return it."""
    frames, dim = matrix.shape
    if blocks.shape[1:] != (dim, LANES) or len(blocks) < count_blocks(frames):
        raise ValueError(f"blocks of shape {blocks.shape} do not fill a matrix of shape {matrix.shape}")
    _from_blocks(np.ascontiguousarray(blocks, np.float32), frames, dim, matrix)
    return matrix


@kernel
def _floored_log(rows: FloatRows, count: int, floor: float) -> None:
    for n in range(count):
        rows[n] = log(maximum(rows[n], floor))


def floored_log(blocks: Array, floor: float = EPSILON) -> Array:
    """Replace each value by log(max(value, floor)), in place. `floor` is a positive, normal float."""
    _floored_log(blocks, blocks.size // LANES, floor)
    return blocks


@kernel
def _project(matrix: Floats, outputs: int, inputs: int, source: FloatRows, blocks: int, target: FloatRows) -> None:
    for block in range(blocks):
        rows = source[block * inputs :]
        for i in range(outputs):
            weights = matrix[i * inputs :]
            result = splat(0, np.float32)
            for j in range(inputs):
                result = result + weights[j] * rows[j]
            target[block * outputs + i] = result


def project(matrix: Array, blocks: Array) -> Array:
    """Multiply every frame by a float32 (outputs, rows) matrix."""
    outputs, inputs = matrix.shape
    if blocks.shape[1:] != (inputs, LANES):
        raise ValueError(f"a matrix of shape {matrix.shape} does not apply to blocks of shape {blocks.shape}")
    result = empty_blocks(len(blocks), outputs)
    _project(matrix, outputs, inputs, blocks, len(blocks), result)
    return result
