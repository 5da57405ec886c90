"""Kaldi's sample rate conversion: a sinc with six zeros on each side, under a Hann window."""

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
_RUN_SAMPLES = 1 << 18  # the input is converted to float in runs, so that a long recording is never held twice


class Lowpass(NamedTuple):
    cutoff: float
    """In Hz."""
    zeros: int
    """Of the sinc, on each side."""


@kernel
def _polyphase(
    source: Floats, weights: Floats, taps: int, starts: Ints, phases: int, stride: int, count: int, target: Floats
) -> None:
    phase = 0
    for n in range(count):
        x, h = source[starts[phase] :], weights[phase * taps :]
        sums = splat(0, np.float32)
        for tap in range(0, taps, LANES):
            sums = sums + load(x, tap) * load(h, tap)
        target[n] = total(sums)
        phase += 1
        if phase == phases:
            phase, source = 0, source[stride:]


@lru_cache(maxsize=4)
def _filters(old_rate: int, new_rate: int, lowpass: Lowpass) -> tuple[Array, Array]:
    """For each output sample of one common period: its first input sample, and its weights."""
    cutoff, reach = lowpass.cutoff, lowpass.zeros / (2 * lowpass.cutoff)
    phases, taps = new_rate // math.gcd(old_rate, new_rate), LANES * math.ceil((2 * reach * old_rate + 1) / LANES)
    if not 1 / _MAX_RATIO <= old_rate / new_rate <= _MAX_RATIO or phases * taps > _MAX_WEIGHTS:
        raise InputError(f"cannot resample from {old_rate} Hz to {new_rate} Hz; check that both rates are right")
    times = np.arange(phases) / new_rate
    starts = np.ceil((times - reach) * old_rate).astype(np.int64)
    lag = (starts[:, None] + np.arange(taps)) / old_rate - times[:, None]
    window = np.where(np.abs(lag) < reach, 0.5 + 0.5 * np.cos(np.pi * lag / reach), 0)
    return starts, (window * 2 * cutoff * np.sinc(2 * cutoff * lag) / old_rate).astype(np.float32)


def _resampled_part(samples: Signal, old_rate: int, new_rate: int, lowpass: Lowpass, start: int, stop: int) -> Array:
    starts, weights = _filters(old_rate, new_rate, lowpass)
    phases, taps = weights.shape
    stride, first = old_rate * phases // new_rate, start // phases
    result = np.empty(stop - first * phases, np.float32)
    periods, offsets = max(1, _RUN_SAMPLES // stride), starts - starts[0]
    for period in range(0, -(-len(result) // phases), periods):
        target = result[period * phases : (period + periods) * phases]
        begin = (first + period) * stride + starts[0]
        source = np.zeros(len(target) // phases * stride + offsets[-1] + taps, np.float32)
        present = samples[max(begin, 0) : begin + len(source)]
        source[max(-begin, 0) :][: len(present)] = present
        _polyphase(source, weights, taps, offsets, phases, stride, len(target), target)
    return result[start - first * phases :]


def resample(samples: Signal, old_rate: int, new_rate: int, lowpass: Lowpass | None = None) -> Signal:
    """A signal at another rate, as float32. It is taken as zero beyond its ends. A long one stays a long one."""
    lowpass = lowpass or Lowpass(_CUTOFF * min(old_rate, new_rate) / 2, _ZEROS)
    _filters(old_rate, new_rate, lowpass)
    length = -(-len(samples) * new_rate // old_rate)
    result = LazyArray((length,), partial(_resampled_part, samples, old_rate, new_rate, lowpass))
    return result if isinstance(samples, LazyArray) else result[:]
