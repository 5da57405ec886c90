"""Putting decoded frames at their time stamps. Gaps become silence, and no sample is ever dropped."""

from __future__ import annotations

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
_STEADY_FRAMES = 12


def _gaps(stamps: Array, lengths: Array, origin: float | None, name: str) -> list[tuple[float, float]]:
    """The place of each in the decoded audio, and its length. Stamps jitter, so a delay counts only if it lasts."""
    places, known = np.cumsum(lengths) - lengths, ~np.isnan(stamps)
    if not known.any():
        return []
    places, delays = places[known], (stamps - places)[known]
    lasting = sliding_window_view(np.pad(delays, (0, _STEADY_FRAMES - 1), "edge"), _STEADY_FRAMES).min(axis=1)
    gaps, expected = [], float(delays[0] if origin is None else origin)
    for frame, delay in enumerate(lasting.tolist()):
        step, at_ends = delay - expected, not _STEADY_FRAMES <= frame < len(lasting) - _STEADY_FRAMES
        if step > MAX_GAP_SECONDS:
            warn(
                f"{name} has time stamps that jump by {step:.0f} s, which is too long to fill, so later times are early"
            )
        elif step >= (_LEAST_AT_ENDS if at_ends else _LEAST_GAP):
            gaps.append((float(places[frame]), step))
        elif step > -_NEW_CLOCK and frame != _STEADY_FRAMES - 1:
            continue
        expected = delay
    return gaps


def on_timeline(audio: Audio, stamps: Array, lengths: Array, origin: float | None, name: str) -> Audio:
    """`audio` is frames of those lengths, end to end. It starts at `origin`, or else with the first. All in seconds."""
    if not (gaps := _gaps(stamps, lengths, origin, name)):
        return audio
    channels = audio.channels
    places, sizes = np.rint(np.array(gaps).T * audio.rate).astype(np.int64)
    bounds, shifts = np.r_[0, places.clip(max=len(audio.samples)), len(audio.samples)], np.r_[0, sizes.cumsum()]
    if 4 * channels * (length := int(bounds[-1] + shifts[-1])) > MAX_VALUE_BYTES + 4 * channels * len(audio.samples):
        raise InputError(f"the gaps in its time stamps are over the limit of {MAX_VALUE_BYTES} bytes; it is damaged")

    def fetch(start: int, count: int) -> Array:
        samples = np.zeros((count, channels), np.float32)
        firsts, stops = np.maximum(bounds[:-1] + shifts, start), np.minimum(bounds[1:] + shifts, start + count)
        for n in np.flatnonzero(firsts < stops):
            part = audio.samples[firsts[n] - shifts[n] : stops[n] - shifts[n]]
            samples[firsts[n] - start : stops[n] - start] = part
        return samples

    more = f", and in {len(gaps) - 1} later gaps" * (len(gaps) > 1)
    where = f"at {gaps[0][0]:.2f} s" if places[0] else "before its audio starts"
    warn(f"{name} lacks {shifts[-1] / audio.rate:.2f} s {where}{more}; silence is put there, so later times are right")
    is_short = 4 * channels * length <= HELD_BYTES
    return Audio(fetch(0, length) if is_short else stored_samples((length, channels), fetch), audio.rate)
