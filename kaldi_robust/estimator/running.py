"""Running an estimator over the frames of some sources of audio, which then share each pass over its weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.elementary import exp, sigmoid
from kaldi_robust.estimator.description import (
    BAND_OUTPUTS,
    FILL_OFFSET,
    FILL_SCALE,
    LEAST_FILL,
    MEASURES,
    MOST_FILL,
    Description,
)
from kaldi_robust.estimator.inputs import CHANNELS, InputFeatures, frame_inputs, input_state_size
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.models.causal import MOST_ROWS, MOST_SOURCES, NetworkPlan, copy_floats, exchange_state, run_layers
from kaldi_robust.native.kernel import address_of, kernel, per_thread
from kaldi_robust.native.lanes import LANES, Floats, Ints, at_address, load, maximum, minimum, splat, store

PRIMER_FRAMES = 800
"""Unless it is live, the estimator first listens to this many frames, to learn the level and the colour."""

_FILL = BAND_OUTPUTS.index("fill")


class Estimate(NamedTuple):
    """Each has a row for each frame, and all but the last a column for each band."""

    gains: Array
    """On the amplitude that was heard, for features."""
    fills: Array
    """Power to add to features: what the channel took, or what lay too deep in noise to be let through."""
    audio_gains: Array
    """On the amplitude, for audio, which gets no fill."""
    masks: Array
    """The share of the power that is speech without late echo."""
    measures: Array
    """The description's `MEASURES`, or no columns if the estimator lacks them."""

    @classmethod
    def of(cls, rows: Array, description: Description) -> Estimate:
        """From what `estimate_rows` gave."""
        bands, kinds = len(description.centres), len(description.band_outputs)
        gains, fills, *others = (rows[:, kind * bands : (kind + 1) * bands] for kind in range(kinds))
        masks = others[1] if len(others) > 1 else np.square(gains)
        return cls(gains, fills, others[0] if others else gains, masks, rows[:, kinds * bands :])


def row_width(description: Description) -> int:
    return len(description.centres) * len(description.band_outputs) + len(MEASURES) * description.has_measures


def column_of(output: str, description: Description) -> int:
    """Where one of `BAND_OUTPUTS` starts in a row. The gain stands in for one that the estimator lacks."""
    return len(description.centres) * (
        description.band_outputs.index(output) if output in description.band_outputs else 0
    )


class _Layout(NamedTuple):
    """Places in the tracks, and in the memory of a source: its hearing, its last input, its levels, and its state."""

    bands: int
    kinds: int
    delay: int
    width: int
    """Of a row of the result."""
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
    """In the steps after these, the last input is repeated."""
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
    run, outputs = layout.bands // layout.positions, tracks[layout.output + row * layout.output_stride :]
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
    for n in range(layout.width - layout.kinds * layout.bands):
        result[layout.kinds * layout.bands + n] = tracks[layout.measures + row * layout.measures_stride + n]


def _run(
    turns: Ints, sources: int, done: int, powers: Floats, results: Floats, layout: _Layout, plan: NetworkPlan
) -> int:
    """The next steps of sources that have equally many. It returns how many those were."""
    frames = min(_turn_at(turns, 0).steps - done, MOST_ROWS // sources)
    for source in range(sources):
        turn = _turn_at(turns, source)
        memory = at_address(turn.address, np.float32)
        latest, levels = memory[layout.latest :], memory[layout.levels + layout.delay :]
        exchange_state(plan, memory[layout.state :], source, sources, 0)
        for t in range(frames):
            if done + t < turn.frames:
                levels[t] = frame_inputs(
                    powers[(turn.first_power + done + t) * layout.bands :], layout.bands, turn.address, latest
                )
            row = plan.tracks[layout.input + (t * sources + source) * layout.input_stride :]
            copy_floats(row, latest, CHANNELS * layout.bands)
    run_layers(plan, sources, frames)
    for source in range(sources):
        turn = _turn_at(turns, source)
        memory = at_address(turn.address, np.float32)
        levels = memory[layout.levels :]
        exchange_state(plan, memory[layout.state :], source, sources, frames)
        for t in range(max(turn.early - done, 0), frames):
            result = results[(turn.first_result + done + t - turn.early) * layout.width :]
            _decode(layout, plan.tracks, t * sources + source, levels[t], result)
        for t in range(layout.delay):
            levels[t] = levels[frames + t]
    return frames


@kernel
def _estimate(turns: Ints, count: int, powers: Floats, results: Floats, layout: _Layout, plan: NetworkPlan) -> None:
    """The turns are in the order of their steps."""
    while count:
        steps, sources, done = _turn_at(turns, 0).steps, 1, 0
        while sources < min(count, MOST_SOURCES) and _turn_at(turns, sources).steps == steps:
            sources += 1
        while done < steps:
            done += _run(turns, sources, done, powers, results, layout, plan)
        turns, count = turns[_TURN_SIZE * sources :], count - sources


def _layout_of(weights: Weights) -> _Layout:
    description, network = weights.description, weights.network
    bands, source, output, measures = len(description.centres), network.input, network.outputs[0], network.outputs[-1]
    levels = (latest := input_state_size(bands)) + CHANNELS * bands
    return _Layout(
        bands, len(description.band_outputs), description.delay, row_width(description),
        source.origin, source.stride, output.origin, output.stride, output.positions, output.channels,
        measures.origin, measures.stride, latest, levels, levels + description.delay + MOST_ROWS,
    )  # fmt: skip


@per_thread
def _engine(weights: Weights) -> tuple[_Layout, Callable[..., None]]:
    return (layout := _layout_of(weights)), _estimate.bound(layout, weights.network.new_plan())


class Estimator:
    """Follows one source of audio, through any number of utterances."""

    def __init__(self, weights: Weights, online: bool) -> None:
        self.weights, self.description = weights, weights.description
        self._memory = np.zeros(_layout_of(weights).state + weights.network.state_size, np.float32)
        self._primer: list[Array] | None = None if online else []
        self._waiting = 0  # frames of this utterance that await their estimate

    def _primed(self, powers: Array, last: bool) -> Array:
        """The frames that may be run now."""
        if self._primer is None:
            return powers
        self._primer.append(powers)
        if not last and sum(map(len, self._primer)) < PRIMER_FRAMES:
            return powers[:0]
        powers, self._primer, hearing = np.concatenate(self._primer), None, InputFeatures(powers.shape[1])
        hearing.prime(powers[:PRIMER_FRAMES])
        self._memory[: len(hearing.memory)] = hearing.memory
        return powers

    def __call__(self, powers: Array, last: bool = False) -> Estimate:
        """Take the band powers of more frames, and return the estimates that they complete."""
        return Estimate.of(estimate_rows([self], powers, [len(powers)], last)[0], self.description)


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
    if any(each._primer is not None for each in estimators):
        parts = [
            each._primed(part, last)
            for each, part in zip(estimators, np.split(powers, np.cumsum(counts)), strict=False)
        ]
        powers, counts = np.concatenate(parts), [len(part) for part in parts]
    turns, made, taken, given = [], [], 0, 0
    for each, frames in zip(estimators, counts, strict=True):
        if each.weights is not weights or frames < 0:
            raise ValueError("the estimators do not have the same weights")
        early, heard = layout.delay - each._waiting, each._waiting + frames
        steps = frames + layout.delay if last and heard else frames
        turns.append((steps, frames, early, address_of(each._memory), taken, given))
        made.append(steps - early if steps > early else 0)
        each._waiting, taken, given = heard - made[-1], taken + frames, given + made[-1]
    results = np.empty((given, layout.width), np.float32)
    call(np.array(sorted(turns), np.int64), len(turns), powers, results)
    return results, made
