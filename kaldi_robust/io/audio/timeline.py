"""Putting decoded frames at their time stamps. Gaps become silence, and no sample is ever dropped."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import HELD_BYTES
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.audio.spool import stored_samples
from kaldi_robust.io.limits import MAX_GAP_SECONDS, MAX_VALUE_BYTES

_LEAST_GAP = 0.018  # seconds: under one packet of a call
_LEAST_AT_ENDS = 0.1  # where encoders add or drop some samples
_NEW_CLOCK = 0.5  # a step back of this many seconds is no jitter
_STEADY_FRAMES = 12  # for which a delay must last


class _Gap(NamedTuple):
    place: float
    """The seconds of decoded audio before it."""
    seconds: float


def _gaps(stamps: Array, lengths: Array, origin: float | None, name: str) -> list[_Gap]:
    """Where the frames fall further behind their stamps. Stamps jitter, so a delay counts only if it lasts."""
    is_stamped = ~np.isnan(stamps)
    if not is_stamped.any():
        return []
    places = (np.cumsum(lengths) - lengths)[is_stamped]
    delays = stamps[is_stamped] - places
    padded = np.pad(delays, (0, _STEADY_FRAMES - 1), "edge")
    lasting = sliding_window_view(padded, _STEADY_FRAMES).min(axis=1)
    gaps = []
    expected = float(delays[0] if origin is None else origin)
    for frame, delay in enumerate(lasting.tolist()):
        step = delay - expected
        is_inside = _STEADY_FRAMES <= frame < len(lasting) - _STEADY_FRAMES
        least = _LEAST_GAP if is_inside else _LEAST_AT_ENDS
        if step > MAX_GAP_SECONDS:
            warn(
                f"{name} has time stamps that jump by {step:.0f} s, which is too long to fill, so later times are early"
            )
        elif step >= least:
            gaps.append(_Gap(float(places[frame]), step))
        elif step > -_NEW_CLOCK and frame != _STEADY_FRAMES - 1:
            continue  # jitter; but what the opening frames have drifted is forgotten at the last of them
        expected = delay
    return gaps


def _with_silence(audio: Audio, bounds: Array, shifts: Array, start: int, count: int) -> Array:
    """`count` samples of the timeline. On it, those from `bounds[n]` to `bounds[n + 1]` come `shifts[n]` later."""
    samples = np.zeros((count, audio.channels), np.float32)
    firsts = np.maximum(bounds[:-1] + shifts, start)
    stops = np.minimum(bounds[1:] + shifts, start + count)
    for n in np.flatnonzero(firsts < stops):
        stretch = audio.samples[firsts[n] - shifts[n] : stops[n] - shifts[n]]
        samples[firsts[n] - start : stops[n] - start] = stretch
    return samples


def on_timeline(audio: Audio, stamps: Array, lengths: Array, origin: float | None, name: str) -> Audio:
    """The audio with silence in the gaps between its frames, which it holds end to end.

    `stamps` and `lengths` are (frames,), in seconds. The result starts at the time `origin`, or else with the first.
    """
    gaps = _gaps(stamps, lengths, origin, name)
    if not gaps:
        return audio
    places, sizes = np.rint(np.array(gaps).T * audio.rate).astype(np.int64)
    decoded = len(audio.samples)
    bounds = np.r_[0, places.clip(max=decoded), decoded]
    shifts = np.r_[0, sizes.cumsum()]
    silent = int(shifts[-1])
    sample_bytes = 4 * audio.channels
    if sample_bytes * silent > MAX_VALUE_BYTES:
        raise InputError(f"the gaps in its time stamps are over the limit of {MAX_VALUE_BYTES} bytes; it is damaged")

    where = f"at {gaps[0].place:.2f} s" if places[0] else "before its audio starts"
    if len(gaps) > 1:
        where += f", and in {len(gaps) - 1} later gaps"
    warn(f"{name} lacks {silent / audio.rate:.2f} s {where}; silence is put there, so later times are right")

    fetch = partial(_with_silence, audio, bounds, shifts)
    length = decoded + silent
    if sample_bytes * length <= HELD_BYTES:
        return Audio(fetch(0, length), audio.rate)
    return Audio(stored_samples((length, audio.channels), fetch), audio.rate)
