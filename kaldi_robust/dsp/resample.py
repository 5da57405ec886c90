"""Kaldi's sample rate conversion: a sinc with six zeros on each side, under a Hann window.

`read_between` is for rates that differ by a few parts in a million, as those of two recorders do.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import LazyArray, Signal
from kaldi_robust.errors import InputError
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Floats, Ints, load, splat, total

_ZEROS = 6
_CUTOFF = 0.99  # of the lower rate's Nyquist frequency
_MAX_RATIO = 1000
_MAX_WEIGHTS = 1 << 24
_BETWEEN_TAPS = 2 * LANES
_FRACTION_BITS = 32
_PHASE_BITS = 9
_RUN_SAMPLES = 1 << 18  # the input is converted to float in runs, so that a long recording is never held twice


class Lowpass(NamedTuple):
    """A windowed sinc that cuts off at `cutoff` Hz, and has `zeros` zeros on each side."""

    cutoff: float
    zeros: int


def hann_taper(offsets: Array, reach: float) -> Array:
    """The Hann window over a sinc: 1 at the offset 0, and 0 from `reach` on to either side."""
    return np.where(np.abs(offsets) < reach, 0.5 + 0.5 * np.cos(np.pi * offsets / reach), 0)


def zero_padded(samples: Signal, start: int, length: int) -> Array:
    """`length` float32 samples or rows from `start` on, with zeros where they lie before or after the signal."""
    result = np.zeros((length, *samples.shape[1:]), np.float32)
    present = samples[max(start, 0) : max(start + length, 0)]
    leading_zeros = max(-start, 0)
    result[leading_zeros : leading_zeros + len(present)] = present
    return result


@kernel
def _polyphase(
    source: Floats, weights: Floats, taps: int, starts: Ints, phases: int, stride: int, count: int, target: Floats
) -> None:
    """Compute `count` output samples. Each period has `phases` of them, and takes `stride` input samples."""
    phase = 0
    for n in range(count):
        x = source[starts[phase] :]
        h = weights[phase * taps :]
        sums = splat(0, np.float32)
        for tap in range(0, taps, LANES):
            sums = sums + load(x, tap) * load(h, tap)
        target[n] = total(sums)
        phase += 1
        if phase == phases:
            phase = 0
            source = source[stride:]


@lru_cache(maxsize=4)
def _filters(old_rate: int, new_rate: int, lowpass: Lowpass) -> tuple[Array, Array]:
    """For each output sample of one common period: its first input sample, and its weights."""
    cutoff = lowpass.cutoff
    reach = lowpass.zeros / (2 * cutoff)  # in seconds
    phases = new_rate // math.gcd(old_rate, new_rate)
    taps = LANES * math.ceil((2 * reach * old_rate + 1) / LANES)
    if not 1 / _MAX_RATIO <= old_rate / new_rate <= _MAX_RATIO or phases * taps > _MAX_WEIGHTS:
        raise InputError(f"cannot resample from {old_rate} Hz to {new_rate} Hz; check that both rates are right")
    times = np.arange(phases) / new_rate
    starts = np.ceil((times - reach) * old_rate).astype(np.int64)
    lags = (starts[:, None] + np.arange(taps)) / old_rate - times[:, None]
    weights = hann_taper(lags, reach) * 2 * cutoff * np.sinc(2 * cutoff * lags) / old_rate
    return starts, weights.astype(np.float32)


def _resampled_part(samples: Signal, old_rate: int, new_rate: int, lowpass: Lowpass, start: int, stop: int) -> Array:
    """The output samples from `start` to `stop`. They are computed from the start of the period that `start` is in."""
    starts, weights = _filters(old_rate, new_rate, lowpass)
    phases, taps = weights.shape
    stride = old_rate * phases // new_rate  # the input samples of one period
    offsets = starts - starts[0]
    first_period = start // phases
    result = np.empty(stop - first_period * phases, np.float32)
    periods = -(-len(result) // phases)
    run_periods = max(1, _RUN_SAMPLES // stride)
    for period in range(0, periods, run_periods):
        target = result[period * phases : (period + run_periods) * phases]
        source_start = (first_period + period) * stride + starts[0]
        source_length = len(target) // phases * stride + offsets[-1] + taps
        source = zero_padded(samples, source_start, source_length)
        _polyphase(source, weights, taps, offsets, phases, stride, len(target), target)
    return result[start - first_period * phases :]


def resample(samples: Signal, old_rate: int, new_rate: int, lowpass: Lowpass | None = None) -> Signal:
    """A signal at another rate, as float32. It is taken as zero beyond its ends. A `LazyArray` gives another."""
    lowpass = lowpass or Lowpass(_CUTOFF * min(old_rate, new_rate) / 2, _ZEROS)
    _filters(old_rate, new_rate, lowpass)  # refuses absurd rates at once, and not when a lazy result is read
    length = -(-len(samples) * new_rate // old_rate)
    result = LazyArray((length,), partial(_resampled_part, samples, old_rate, new_rate, lowpass))
    return result if isinstance(samples, LazyArray) else result[:]


@kernel
def _interpolate(source: Floats, weights: Floats, first: int, step: int, count: int, target: Floats) -> None:
    """`first` and `step` are places in the source, with `_FRACTION_BITS` after the point."""
    for n in range(count):
        place = (first + n * step) >> (_FRACTION_BITS - _PHASE_BITS)
        x = source[place >> _PHASE_BITS :]
        h = weights[(place & ((1 << _PHASE_BITS) - 1)) * _BETWEEN_TAPS :]
        sums = splat(0, np.float32)
        for tap in range(0, _BETWEEN_TAPS, LANES):
            sums = sums + load(x, tap) * load(h, tap)
        target[n] = total(sums)


@lru_cache(maxsize=1)
def _weights_between() -> Array:
    """A sinc for each fraction of a sample. Its centre lies that far past the last tap of its first half."""
    fractions = np.arange(1 << _PHASE_BITS) / (1 << _PHASE_BITS)
    offsets = np.arange(_BETWEEN_TAPS) - (_BETWEEN_TAPS // 2 - 1) - fractions[:, None]
    return np.asarray(hann_taper(offsets, _BETWEEN_TAPS / 2) * np.sinc(offsets), np.float32)


def read_between(samples: Signal, offset: float, step: float, start: int, stop: int) -> Array:
    """Rows `start` to `stop` of a signal whose row n is what (samples, channels) have at `offset + step * n`.

    The step must be near 1, since nothing is filtered out. No row depends on where the reading starts.
    """
    if step == 1:
        return zero_padded(samples, round(offset) + start, stop - start)
    fixed_step = round(step * (1 << _FRACTION_BITS))
    first, fraction = divmod(round(offset * (1 << _FRACTION_BITS)) + start * fixed_step, 1 << _FRACTION_BITS)
    length = ((fraction + (stop - start) * fixed_step) >> _FRACTION_BITS) + _BETWEEN_TAPS
    sources = np.ascontiguousarray(zero_padded(samples, first - (_BETWEEN_TAPS // 2 - 1), length).T)
    targets = np.empty((len(sources), stop - start), np.float32)
    for source, target in zip(sources, targets, strict=True):
        _interpolate(source, _weights_between(), fraction, fixed_step, len(target), target)
    return targets.T
