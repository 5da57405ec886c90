"""Blocks of frames, shaped (blocks, rows, LANES): making them, and the plain operations on them."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.elementary import log
from kaldi_robust.native.kernel import address_of, kernel
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, flat, load, maximum, splat, store, transpose_tile

EPSILON = float(np.finfo(np.float32).eps)
"""Kaldi's floor under every logarithm."""

_CACHE_LINE = 64

# glibc hands freed memory back to the system above a threshold that follows the largest block freed so far.
# Freeing one large, untouched block now spares every utterance the page faults of getting its buffers anew.
np.empty(1 << 24, np.uint8)


def empty_blocks(blocks: int, rows: int, dtype: DTypeLike = np.float32) -> Array:
    """Uninitialised blocks in which no row straddles a cache line."""
    memory = np.empty(blocks * rows * LANES * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    offset = -address_of(memory) % _CACHE_LINE
    return np.ndarray((blocks, rows, LANES), dtype, memory, offset)


def count_blocks(frames: int) -> int:
    """How many blocks hold that many frames."""
    return -(-frames // LANES)


def copy_floats(target: Floats, source: Floats, count: int) -> None:
    """In a kernel: copy `count` floats, from the first to the last. So the target may overlap a source further on."""
    whole = count // LANES * LANES
    for n in range(0, whole, LANES):
        store(target, n, load(source, n))
    for n in range(whole, count):
        target[n] = source[n]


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


def scatter_block(target: Floats, rows: FloatRows, dim: int, frames: int) -> None:
    """In a kernel: write a block into a matrix of `dim` columns, in which `frames` frames are left to fill."""
    source = flat(rows)
    if dim >= LANES and frames >= LANES:
        for tile in range(0, dim, LANES):
            n = min(tile, dim - LANES)  # the last tile overlaps its neighbour
            transpose_tile(target[n:], dim, source[n * LANES :], LANES, LANES)
    else:
        for lane in range(min(LANES, frames)):
            for n in range(dim):
                target[lane * dim + n] = source[n * LANES + lane]


@kernel
def _from_blocks(blocks: FloatRows, frames: int, dim: int, matrix: Floats) -> None:
    for first in range(0, frames, LANES):
        scatter_block(matrix[first * dim :], blocks[first // LANES * dim :], dim, frames - first)


def from_blocks(blocks: Array, matrix: Array) -> Array:
    """Fill a float32 (frames, dim) matrix from the first frames of the blocks, and return it."""
    frames, dim = matrix.shape
    if blocks.shape[1:] != (dim, LANES) or len(blocks) < count_blocks(frames):
        raise ValueError(f"blocks of shape {blocks.shape} do not fill a matrix of shape {matrix.shape}")
    _from_blocks(np.ascontiguousarray(blocks, np.float32), frames, dim, matrix)
    return matrix


def to_matrix(blocks: Array, frames: int) -> Array:
    """The first frames of the blocks as a new float32 (frames, dim) matrix: the inverse of `to_blocks`."""
    return from_blocks(blocks, np.empty((frames, blocks.shape[1]), np.float32))


@kernel
def _floored_log(rows: FloatRows, count: int, floor: float) -> None:
    for n in range(count):
        rows[n] = log(maximum(rows[n], floor))


def floored_log(blocks: Array, floor: float = EPSILON) -> Array:
    """Replace each value by log(max(value, floor)), in place. `floor` is a positive, normal float."""
    _floored_log(blocks, blocks.size // LANES, floor)
    return blocks


def project_block(matrix: Floats, outputs: int, inputs: int, rows: FloatRows, target: FloatRows) -> None:
    """In a kernel: multiply each frame of one block by an (outputs, inputs) matrix.

    Four sums at a time keep the adder busy. Those past the last output repeat it.
    """
    last = outputs - 1
    for i in range(0, outputs, 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a = b = c = d = splat(0, np.float32)
        for n in range(inputs):
            a = a + matrix[i * inputs + n] * rows[n]
            b = b + matrix[j * inputs + n] * rows[n]
            c = c + matrix[k * inputs + n] * rows[n]
            d = d + matrix[m * inputs + n] * rows[n]
        target[i], target[j], target[k], target[m] = a, b, c, d


@kernel
def _project(matrix: Floats, outputs: int, inputs: int, source: FloatRows, blocks: int, target: FloatRows) -> None:
    for block in range(blocks):
        project_block(matrix, outputs, inputs, source[block * inputs :], target[block * outputs :])


def project(matrix: Array, blocks: Array) -> Array:
    """Multiply every frame by a float32 (outputs, rows) matrix."""
    outputs, inputs = matrix.shape
    if blocks.shape[1:] != (inputs, LANES):
        raise ValueError(f"a matrix of shape {matrix.shape} does not apply to blocks of shape {blocks.shape}")
    result = empty_blocks(len(blocks), outputs)
    _project(matrix, outputs, inputs, blocks, len(blocks), result)
    return result
