"""The kernel code of one layer of a causal network. `causal.py` explains tracks, and builds the layers.

Here the lanes hold 16 outputs, not 16 frames, and such a run of outputs is a *group*. Each output adds its terms in
one order, so it depends neither on how the input was cut nor on the other sources.

In all functions, `words` points at the layer's integers, and row `frame * sources + source` of a track belongs to
that frame of that source.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.dsp.elementary import sigmoid, tanh
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, Lanes, load, maximum, reinterpret, store

LINEAR, RECTIFIED, LSTM = range(3)
"""The kinds of layer."""

TILE = 6
"""The sums that are made at a time. With two AVX2 registers each, they leave just enough for the operands."""

_GROUPS_AT_ONCE = 4  # if there is only one row
_NO_FLOOR = -3e38


class Layer(NamedTuple):
    """A layer as the kernel finds it in a list of integers, where its `Operand`s follow it."""

    kind: int
    first_weight_row: int
    """Where its weights start. In an affine layer, each group has a row for each position's bias, then each input's."""
    inputs: int
    """The floats that it reads for one position."""
    target: int
    """The origin of the track that it writes. The next three fields describe that track too."""
    stride: int
    positions: int
    channels: int
    operands: int
    """The number of its `Operand`s."""


class Operand(NamedTuple):
    """`length` floats from `origin + row * stride + position * step`, in the row of `delay` frames ago."""

    origin: int
    stride: int
    step: int
    length: int
    delay: int


_LAYER_SIZE = len(Layer._fields)
_OPERAND_SIZE = len(Operand._fields)


def _layer_at(words: Ints) -> Layer:
    return Layer(words[0], words[1], words[2], words[3], words[4], words[5], words[6], words[7])


def _operand_at(words: Ints, index: int, sources: int) -> Operand:
    """One of the layer's operands, with its origin moved back by its delay."""
    own = words[_LAYER_SIZE + _OPERAND_SIZE * index :]
    origin, stride, step, length, delay = own[0], own[1], own[2], own[3], own[4]
    return Operand(origin - delay * sources * stride, stride, step, length, 0)


def _floor_of(layer: Layer) -> float:
    """The least value of an affine layer's outputs."""
    return 0.0 if layer.kind == RECTIFIED else _NO_FLOOR


def _tile(
    words: Ints, weights: FloatRows, tracks: Floats, sources: int, row: int, position: int, across: int, column: int
) -> None:
    """Compute one group of outputs, from `column` on: for six rows, or if `across` is 1, for six positions of one row.

    `weights` are those of this group.
    """
    layer = _layer_at(words)
    bias = weights[position:]
    a, b, c, d, e, f = bias[0], bias[across], bias[2 * across], bias[3 * across], bias[4 * across], bias[5 * across]
    factors = weights[layer.positions :]
    for index in range(layer.operands):
        operand = _operand_at(words, index, sources)
        gap = operand.step if across else operand.stride
        x0 = tracks[operand.origin + row * operand.stride + position * operand.step :]
        x1, x2, x3, x4, x5 = x0[gap:], x0[2 * gap :], x0[3 * gap :], x0[4 * gap :], x0[5 * gap :]
        for k in range(operand.length):
            w = factors[k]
            a = a + w * x0[k]
            b = b + w * x1[k]
            c = c + w * x2[k]
            d = d + w * x3[k]
            e = e + w * x4[k]
            f = f + w * x5[k]
        factors = factors[operand.length :]
    y = tracks[layer.target + row * layer.stride + position * layer.channels + column :]
    gap = layer.channels if across else layer.stride
    floor = _floor_of(layer)
    store(y, 0, maximum(a, floor))
    store(y, gap, maximum(b, floor))
    store(y, 2 * gap, maximum(c, floor))
    store(y, 3 * gap, maximum(d, floor))
    store(y, 4 * gap, maximum(e, floor))
    store(y, 5 * gap, maximum(f, floor))


def _single_row(words: Ints, weights: FloatRows, tracks: Floats, position: int, group: int) -> None:
    """Compute four groups of outputs at one position of the only row. Groups past the last repeat it."""
    layer = _layer_at(words)
    last = (layer.channels - 1) // LANES
    second, third, fourth = min(group + 1, last), min(group + 2, last), min(group + 3, last)
    group_size = layer.positions + layer.inputs
    w0 = weights[group * group_size :]
    w1 = weights[second * group_size :]
    w2 = weights[third * group_size :]
    w3 = weights[fourth * group_size :]
    a, b, c, d = w0[position], w1[position], w2[position], w3[position]
    at = layer.positions
    for index in range(layer.operands):
        operand = _operand_at(words, index, 1)
        x = tracks[operand.origin + position * operand.step :]
        for k in range(operand.length):
            a = a + w0[at + k] * x[k]
            b = b + w1[at + k] * x[k]
            c = c + w2[at + k] * x[k]
            d = d + w3[at + k] * x[k]
        at += operand.length
    y = tracks[layer.target + position * layer.channels :]
    last_column = layer.channels - LANES
    floor = _floor_of(layer)
    store(y, min(group * LANES, last_column), maximum(a, floor))
    store(y, min(second * LANES, last_column), maximum(b, floor))
    store(y, min(third * LANES, last_column), maximum(c, floor))
    store(y, min(fourth * LANES, last_column), maximum(d, floor))


def _affine(words: Ints, weights: FloatRows, tracks: Floats, sources: int, rows: int) -> None:
    """Run a linear or rectified layer, a tile at a time.

    Rows that do not fill a tile are tiled across their positions, if there are enough. Else spare rows are computed.
    """
    layer = _layer_at(words)
    groups = (layer.channels + LANES - 1) // LANES
    layer_weights = weights[layer.first_weight_row :]
    if rows == 1 and layer.positions < TILE:
        for position in range(layer.positions):
            for group in range(0, groups, _GROUPS_AT_ONCE):
                _single_row(words, layer_weights, tracks, position, group)
        return
    tiled_rows = rows if layer.positions < TILE else rows - rows % TILE
    for group in range(groups):
        group_weights = layer_weights[group * (layer.positions + layer.inputs) :]
        column = min(group * LANES, layer.channels - LANES)  # the last group may overlap its neighbour
        for row in range(0, tiled_rows, TILE):
            for position in range(layer.positions):
                _tile(words, group_weights, tracks, sources, row, position, 0, column)
        for row in range(tiled_rows, rows):
            for position in range(0, layer.positions, TILE):
                _tile(words, group_weights, tracks, sources, row, min(position, layer.positions - TILE), 1, column)


def _unpacked(row: Lanes) -> tuple[Lanes, Lanes]:
    """The two bfloat16 weights in each word, as floats: first the upper half, then the lower."""
    words = reinterpret(row, np.int32)
    return reinterpret(words & -0x10000, np.float32), reinterpret(words << 16, np.float32)


def _lstm_step(
    gates: Floats, previous: Floats, recurrent: FloatRows, units: int, old_cell: Floats
) -> tuple[Lanes, Lanes]:
    """The new cells and outputs of one group. `previous` has the outputs of all units at the frame before."""
    i, f, g, o = load(gates, 0), load(gates, units), load(gates, 2 * units), load(gates, 3 * units)
    for k in range(units):
        h = previous[k]
        wi, wf = _unpacked(recurrent[2 * k])
        wg, wo = _unpacked(recurrent[2 * k + 1])
        i = i + h * wi
        f = f + h * wf
        g = g + h * wg
        o = o + h * wo
    cell = sigmoid(f) * load(old_cell, 0) + sigmoid(i) * tanh(g)
    cell = cell + 1e-3 - 1e-3  # rounds a fading cell to zero before it is a slow, denormal number
    return cell, sigmoid(o) * tanh(cell)


def _lstm(words: Ints, weights: FloatRows, tracks: Floats, sources: int, frames: int) -> None:
    """Run an LSTM. Its first operand has the input's share of the gates, and its second the cells of a frame ago."""
    layer = _layer_at(words)
    inputs = _operand_at(words, 0, sources)
    memory = _operand_at(words, 1, sources)
    units = layer.channels
    groups = units // LANES
    for t in range(frames):
        for turn in range(groups):
            # Every other frame goes backwards, since the weights that were used last are still in the cache.
            group = groups - 1 - turn if t & 1 else turn
            recurrent = weights[layer.first_weight_row + 2 * units * group :]
            column = group * LANES
            for row in range(t * sources, (t + 1) * sources):
                for position in range(layer.positions):
                    gates = tracks[inputs.origin + row * inputs.stride + position * inputs.step + column :]
                    old_cell = tracks[memory.origin + row * memory.stride + position * units + column :]
                    previous = tracks[layer.target + (row - sources) * layer.stride + position * units :]
                    cell, output = _lstm_step(gates, previous, recurrent, units, old_cell)
                    # This frame's row lies `sources` rows after that of the frame before.
                    store(old_cell, sources * memory.stride, cell)
                    store(previous, sources * layer.stride + column, output)


def run_layer(words: Ints, weights: FloatRows, tracks: Floats, sources: int, frames: int) -> Ints:
    """In a kernel: run the layer that `words` starts with, and return the words of the layers after it."""
    layer = _layer_at(words)
    if layer.kind == LSTM:
        _lstm(words, weights, tracks, sources, frames)
    else:
        _affine(words, weights, tracks, sources, sources * frames)
    return words[_LAYER_SIZE + _OPERAND_SIZE * layer.operands :]
