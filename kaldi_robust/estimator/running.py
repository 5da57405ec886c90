"""From band powers to estimates, for several sources of audio at once, which share each pass over the weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import copy_floats
from kaldi_robust.dsp.elementary import exp, sigmoid
from kaldi_robust.estimator.description import (
    BAND_OUTPUTS,
    FILL_OFFSET,
    FILL_SCALE,
    LEAST_FILL,
    MOST_FILL,
)
from kaldi_robust.estimator.estimates import row_width
from kaldi_robust.estimator.inputs import CHANNELS, InputFeatures, frame_inputs, input_state_size
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.models.causal import MOST_ROWS, MOST_SOURCES, NetworkPlan, exchange_state, run_layers
from kaldi_robust.native.kernel import address_of, kernel, per_thread
from kaldi_robust.native.lanes import LANES, Floats, Ints, at_address, load, maximum, minimum, splat, store

PRIMER_FRAMES = 800
"""Unless it is live, the estimator first looks at this many frames, to learn the level and the colour."""

_FILL = BAND_OUTPUTS.index("fill")


class _Layout(NamedTuple):
    """Where things lie in the network's tracks, and in the memory of a source.

    That memory has the state of the input features, the latest of those, the levels of the frames that await their
    estimates, and the state of the network.
    """

    bands: int
    kinds: int
    delay: int
    row_width: int
    input: int
    input_stride: int
    output: int
    output_stride: int
    positions: int
    channels: int
    """Each position of the output starts with a run of its bands for each kind."""
    measures: int
    measures_stride: int
    latest: int
    levels: int
    state: int


class _Turn(NamedTuple):
    """What a source does in one call, as the kernel finds it in a list of integers."""

    steps: int
    frames: int
    """The steps that have a frame. In the others, which flush the delay, the latest input is repeated."""
    early: int
    """The steps whose outputs belong to no frame."""
    address: int
    first_power: int
    first_result: int


_TURN_SIZE = len(_Turn._fields)


def _turn_at(turns: Ints, index: int) -> _Turn:
    own = turns[_TURN_SIZE * index :]
    return _Turn(own[0], own[1], own[2], own[3], own[4], own[5])


def _decode(layout: _Layout, tracks: Floats, row: int, level: float, result: Floats) -> None:
    """From the network's outputs in that row of the tracks to a row of estimates. A level of 0 is digital silence."""
    run = layout.bands // layout.positions
    outputs = tracks[layout.output + row * layout.output_stride :]
    for kind in range(layout.kinds):
        values = result[kind * layout.bands :]
        for position in range(layout.positions):
            for n in range(run):
                values[position * run + n] = outputs[position * layout.channels + kind * run + n]
        for n in range(0, layout.bands, LANES):
            if kind == _FILL:
                logs = minimum(maximum(FILL_SCALE * load(values, n) + FILL_OFFSET, LEAST_FILL), MOST_FILL)
                store(values, n, level * exp(logs))
            else:
                store(values, n, sigmoid(load(values, n)) if level > 0 else splat(1, np.float32))
    for n in range(layout.row_width - layout.kinds * layout.bands):
        result[layout.kinds * layout.bands + n] = tracks[layout.measures + row * layout.measures_stride + n]


def _run(
    turns: Ints, sources: int, done: int, powers: Floats, results: Floats, layout: _Layout, plan: NetworkPlan
) -> int:
    """Run the next steps of sources that have equally many, and return how many steps that was."""
    frames = min(_turn_at(turns, 0).steps - done, MOST_ROWS // sources)
    for source in range(sources):
        turn = _turn_at(turns, source)
        memory = at_address(turn.address, np.float32)
        latest = memory[layout.latest :]
        levels = memory[layout.levels + layout.delay :]
        exchange_state(plan, memory[layout.state :], source, sources, 0)
        for t in range(frames):
            if done + t < turn.frames:
                frame = powers[(turn.first_power + done + t) * layout.bands :]
                levels[t] = frame_inputs(frame, layout.bands, turn.address, latest)
            row = plan.tracks[layout.input + (t * sources + source) * layout.input_stride :]
            copy_floats(row, latest, CHANNELS * layout.bands)
    run_layers(plan, sources, frames)
    for source in range(sources):
        turn = _turn_at(turns, source)
        memory = at_address(turn.address, np.float32)
        levels = memory[layout.levels :]
        exchange_state(plan, memory[layout.state :], source, sources, frames)
        for t in range(max(turn.early - done, 0), frames):
            result = results[(turn.first_result + done + t - turn.early) * layout.row_width :]
            _decode(layout, plan.tracks, t * sources + source, levels[t], result)
        for t in range(layout.delay):
            levels[t] = levels[frames + t]
    return frames


@kernel
def _estimate(turns: Ints, count: int, powers: Floats, results: Floats, layout: _Layout, plan: NetworkPlan) -> None:
    """The turns are sorted by their numbers of steps, and those with equally many run together."""
    while count:
        steps = _turn_at(turns, 0).steps
        sources = 1
        while sources < min(count, MOST_SOURCES) and _turn_at(turns, sources).steps == steps:
            sources += 1
        done = 0
        while done < steps:
            done += _run(turns, sources, done, powers, results, layout, plan)
        turns = turns[_TURN_SIZE * sources :]
        count -= sources


def _layout_of(weights: Weights) -> _Layout:
    description, network = weights.description, weights.network
    bands = len(description.centres)
    output, measures = network.outputs[0], network.outputs[-1]
    latest = input_state_size(bands)
    levels = latest + CHANNELS * bands
    return _Layout(
        bands=bands,
        kinds=len(description.band_outputs),
        delay=description.delay,
        row_width=row_width(description),
        input=network.input.origin,
        input_stride=network.input.stride,
        output=output.origin,
        output_stride=output.stride,
        positions=output.positions,
        channels=output.channels,
        measures=measures.origin,
        measures_stride=measures.stride,
        latest=latest,
        levels=levels,
        state=levels + description.delay + MOST_ROWS,
    )


@per_thread
def _engine(weights: Weights) -> tuple[_Layout, Callable[..., None]]:
    layout = _layout_of(weights)
    return layout, _estimate.bound(layout, weights.network.new_plan())


class Estimator:
    """The network's state for one source of audio, through any number of utterances."""

    def __init__(self, weights: Weights, online: bool) -> None:
        self.weights = weights
        self.description = weights.description
        self.is_primed = online
        """A live source needs no primer."""
        self._memory = np.zeros(_layout_of(weights).state + weights.network.state_size, np.float32)
        self._primer: list[Array] = []
        self._waiting = 0  # frames of this utterance that await their estimate

    def prime(self, powers: Array, last: bool) -> Array:
        """Hold frames back until there are `PRIMER_FRAMES`, and return those that may be run now."""
        if self.is_primed:
            return powers
        self._primer.append(powers)
        if not last and sum(map(len, self._primer)) < PRIMER_FRAMES:
            return powers[:0]
        powers = np.concatenate(self._primer)
        self._primer.clear()
        self.is_primed = True
        inputs = InputFeatures(powers.shape[1])
        inputs.prime(powers[:PRIMER_FRAMES])
        self._memory[: len(inputs.memory)] = inputs.memory
        return powers

    def turn(self, frames: int, last: bool, first_power: int, first_result: int) -> tuple[tuple[int, ...], int]:
        """The fields of a `_Turn` with that many more frames, which must then be run, and the rows that it gives."""
        delay = self.description.delay
        early = delay - self._waiting
        waiting = self._waiting + frames
        steps = frames + delay if last and waiting else frames
        rows = steps - early if steps > early else 0
        self._waiting = waiting - rows
        return (steps, frames, early, address_of(self._memory), first_power, first_result), rows


def estimate_rows(
    estimators: Sequence[Estimator], powers: Array, counts: Sequence[int], last: bool
) -> tuple[Array, list[int]]:
    """Advance distinct estimators of the same weights, each by its count of the powers' rows.

    The result has a row for each frame that is complete, in their order. The list says how many each has.
    """
    weights = estimators[0].weights
    layout, call = _engine(weights)
    if powers.shape != (sum(counts), layout.bands):
        raise ValueError(f"powers of shape {powers.shape} are not {sum(counts)} frames of {layout.bands} bands")
    if not all(each.is_primed for each in estimators):
        parts = np.split(powers, np.cumsum(counts)[:-1])
        parts = [each.prime(part, last) for each, part in zip(estimators, parts, strict=True)]
        powers = np.concatenate(parts)
        counts = [len(part) for part in parts]
    turns = []
    row_counts = []
    first_power = first_result = 0
    for each, frames in zip(estimators, counts, strict=True):
        if each.weights is not weights or frames < 0:
            raise ValueError("the estimators do not have the same weights")
        turn, rows = each.turn(frames, last, first_power, first_result)
        turns.append(turn)
        row_counts.append(rows)
        first_power += frames
        first_result += rows
    results = np.empty((first_result, layout.row_width), np.float32)
    call(np.array(sorted(turns), np.int64), len(turns), powers, results)
    return results, row_counts
