"""Audio as the rest of the package expects it: one channel, on the 16-bit scale, at the wanted rate."""

from __future__ import annotations

from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.resample import resample
from kaldi_robust.errors import InputError

S = TypeVar("S", bound=Signal)

FULL_SCALE = 32768
MOST_CHANNELS = 64
LEAST_PEAK = 64
"""Under this, rounding alone puts many samples at the peak, so they are no sign of clipping."""
_FLOAT_SCALE = np.float32(FULL_SCALE)
_MAX_SAMPLE = 1e12  # beyond this, a frame's power can overflow float32
_SAFE_ENERGY = np.float32(1e14)  # a chunk with less has no sample beyond _MAX_SAMPLE, even once it is scaled


class Sampling(Protocol):
    """The options that all extractors have."""

    @property
    def sample_frequency(self) -> float: ...
    @property
    def frame_shift(self) -> float: ...
    @property
    def allow_downsample(self) -> bool: ...
    @property
    def allow_upsample(self) -> bool: ...


def one_channel(samples: ArrayLike) -> Array:
    """Flatten a single row or column: torchaudio gives one channel as a row, and soundfile may give a column."""
    signal = np.asarray(samples)
    return signal.reshape(-1) if signal.ndim == 2 and 1 in signal.shape else signal


def _bytes_error() -> InputError:
    return InputError(
        "samples must be signed numbers, not bytes; for 16-bit samples, pass np.frombuffer(data, np.int16), "
        "and for an audio file, use read_audio"
    )


def _gain_for(dtype: np.dtype[Any], full_scale: float | None) -> float:
    """The factor that puts samples other than int16 on the 16-bit scale."""
    if full_scale is None and dtype.kind == "i":
        top_bit = 8 * min(dtype.itemsize, 4) - 1
        raise InputError(
            f"the scale of {dtype} samples is ambiguous; pass full_scale=2**{top_bit} "
            f"if they use the full range, 2**23 if they have 24 bits, or full_scale={FULL_SCALE} if they have 16"
        )
    if full_scale is None or not 0 < full_scale < np.inf:
        raise InputError(
            f"the scale of {dtype} samples is ambiguous; pass full_scale=1 if they lie within ±1, "
            f"or full_scale={FULL_SCALE} if they are on the 16-bit scale"
        )
    return FULL_SCALE / full_scale


def as_signal(samples: ArrayLike, full_scale: float | None = None) -> Array:
    """Check one channel of samples and put it on the 16-bit scale, as int16 or float32.

    `full_scale` is the value of a full-scale sample. Only int16 may omit it: a wrong guess would shift every
    log energy by 20.8 without any other sign.
    """
    signal = one_channel(samples)
    if signal.dtype.kind in "SV" or signal.dtype == np.uint8:
        raise _bytes_error()
    if signal.ndim != 1 or signal.dtype.kind not in "if":
        raise InputError(
            f"samples must be a one-dimensional array of signed numbers, not {signal.dtype} of shape {signal.shape}; "
            "pass one channel"
        )
    if signal.dtype.kind == "i" and signal.itemsize == 2 and full_scale in (None, FULL_SCALE):
        return signal
    gain = _gain_for(signal.dtype, full_scale)
    if len(signal) and not -_MAX_SAMPLE <= float(signal.min()) * gain <= float(signal.max()) * gain <= _MAX_SAMPLE:
        raise InputError("the samples include NaN, infinity or absurdly large values; check the audio and its scale")
    return np.asarray(signal, np.float32) if gain == 1 else np.multiply(signal, gain, dtype=np.float32)


def usual_scale(samples: Array, full_scale: float | None) -> float | None:
    """The `full_scale` for a method in which the level hardly matters: floats that give none are taken as ±1."""
    if full_scale:
        return full_scale
    return 1 if samples.dtype.kind == "f" else None


def as_chunk(samples: ArrayLike, full_scale: float | None) -> Array:
    """`as_signal` for a chunk of a stream, in which an empty chunk may have any type."""
    chunk = np.asarray(samples)
    is_usual = chunk.dtype == np.float32 and chunk.ndim == 1 and full_scale in (1, FULL_SCALE)
    if is_usual and np.vdot(chunk, chunk) < _SAFE_ENERGY:  # the quickest way to see that no sample is NaN or absurd
        return chunk if full_scale == FULL_SCALE else chunk * _FLOAT_SCALE
    return np.empty(0, np.float32) if chunk.shape == (0,) else as_signal(chunk, full_scale)


def check_channels(count: int) -> None:
    """Refuse too many channels for a method that treats every channel, and keeps a state for each."""
    if count > MOST_CHANNELS:
        raise InputError(f"the audio has {count} channels, and the limit is {MOST_CHANNELS}; choose one, or split it")


def by_columns(samples: ArrayLike) -> Array:
    """A whole recording as (samples, channels). If it has two axes, the channels lie along the shorter."""
    given = np.asarray(samples)
    if given.dtype.kind in "SV":
        raise _bytes_error()
    if given.ndim == 1:
        audio = given[:, None]
    elif given.ndim == 2 and 0 < len(given) < given.shape[1]:
        audio = given.T
    else:
        audio = given
    if audio.ndim != 2 or not audio.shape[1]:
        raise InputError(f"samples of shape {given.shape} are not audio of 1 to {MOST_CHANNELS} channels")
    check_channels(audio.shape[1])
    return audio


def as_channels(samples: Array, full_scale: float | None) -> Array:
    """`as_signal` for (samples, channels)."""
    return as_signal(samples.reshape(-1), full_scale).reshape(samples.shape)


def as_array_chunk(samples: ArrayLike, full_scale: float | None, channels: int) -> Array:
    """`as_chunk` for (samples, channels). `channels` is what earlier chunks had, or 0 if this is the first."""
    chunk = np.asarray(samples)
    if chunk.shape == (0,):
        return np.empty((0, channels or 1), np.float32)
    if chunk.dtype.kind in "SV":
        raise _bytes_error()
    if chunk.ndim == 1:
        chunk = chunk[:, None]
    if chunk.ndim != 2 or not chunk.shape[1] or (channels and chunk.shape[1] != channels):
        wanted = f"(samples, {channels}), as the earlier ones were" if channels else "(samples, channels)"
        raise InputError(f"a chunk must have the shape {wanted}, not {np.shape(samples)}")
    return as_channels(chunk, full_scale)


def at_sample_frequency(signal: S, rate: float | None, options: Sampling) -> S:
    """The signal at `--sample-frequency`, resampled only if the options allow it. A `rate` of None is that one."""
    wanted = options.sample_frequency
    if rate is None or rate == wanted:
        return signal
    if not 1 <= rate < np.inf:
        raise InputError(f"the sample rate must be at least 1 Hz, not {rate}")
    is_allowed = options.allow_downsample if rate > wanted else options.allow_upsample
    if not is_allowed:
        direction = "down" if rate > wanted else "up"
        raise InputError(
            f"the audio's sample rate is {rate:g} Hz, but --sample-frequency is {wanted:g}; "
            f"use --sample-frequency={rate:g}, or --allow-{direction}sample=true to resample"
        )
    return cast(S, resample(signal, int(rate), int(wanted)))
