"""The input of Whisper: Radford et al., "Robust Speech Recognition via Large-Scale Weak Supervision".

Its framing is not Kaldi's, and `dsp/fft.py` copies Kaldi's rounding at 400 points, so this uses SciPy's transform.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.resample import zero_padded
from kaldi_robust.dsp.signal import FULL_SCALE, as_signal
from kaldi_robust.errors import OptionError

_RATE = 16000
_FRAME = 400  # in samples, as is the shift
_SHIFT = 160
_LOG_FLOOR = -10.0  # in powers of ten, as is the range
_RANGE = 8.0  # how far below the loudest band any band may lie
_RUN_FRAMES = 256

# Slaney's mel scale is linear up to a knee at 1 kHz, and logarithmic above it.
_KNEE_HERTZ = 1000
_KNEE_MEL = 15
_MELS_PER_LOG = 27 / np.log(6.4)


@lru_cache(maxsize=4)
def _filters(count: int) -> Array:
    """The mel filters as a (bins, count) matrix: triangles of equal area."""
    nyquist_mel = _KNEE_MEL + _MELS_PER_LOG * np.log(_RATE / 2 / _KNEE_HERTZ)
    mels = np.linspace(0, nyquist_mel, count + 2)
    edges = _KNEE_HERTZ * np.where(mels < _KNEE_MEL, mels / _KNEE_MEL, np.exp((mels - _KNEE_MEL) / _MELS_PER_LOG))
    heights = 2 / (edges[2:] - edges[:-2])
    hertz = np.fft.rfftfreq(_FRAME, 1 / _RATE)
    triangles = [np.interp(hertz, edges[i : i + 3], [0, heights[i], 0]) for i in range(count)]
    return np.array(triangles, np.float32).T.copy()


def _leading_frames(signal: Array, length: int) -> Array:
    """The centred frames of a signal that is cut or filled with zeros to `length`, as (frames, _FRAME).

    Frames far into those zeros need no transform, and are left out. Whisper itself drops the last frame.
    """
    samples = zero_padded(signal, 0, min(length, len(signal) + 2 * _FRAME))
    reflected = np.pad(samples, _FRAME // 2, "reflect")
    return np.lib.stride_tricks.sliding_window_view(reflected, _FRAME)[:-_SHIFT:_SHIFT]


def whisper_log_mel(
    samples: ArrayLike, *, num_mel_bins: int = 80, seconds: float | None = 30.0, full_scale: float | None = None
) -> Array:
    """The (num_mel_bins, frames) float32 input of Whisper, for one channel at 16 kHz, with 100 frames a second.

    The audio is cut or filled with zeros to `seconds`, as `transformers` does; None keeps its length. `full_scale` is
    as for the extractors. Whisper large-v3 has 128 bins.

    >>> kr.whisper_log_mel(samples).shape
    (80, 3000)
    """
    from scipy.fft import rfft

    if not 1 <= num_mel_bins <= _FRAME // 2 or not (seconds is None or 0 < seconds < 1e6):
        raise OptionError(f"num_mel_bins must be from 1 to 200 and seconds positive, not {num_mel_bins} and {seconds}")
    signal = as_signal(samples, full_scale)
    length = len(signal) if seconds is None else round(seconds * _RATE)
    logs = np.full((num_mel_bins, length // _SHIFT), _LOG_FLOOR, np.float32)
    if not logs.size:
        return logs
    frames = _leading_frames(signal, length)
    window = (np.hanning(_FRAME + 1)[:-1] / FULL_SCALE).astype(np.float32)
    for first in range(0, len(frames), _RUN_FRAMES):
        bins = rfft(frames[first : first + _RUN_FRAMES] * window)
        mel = (bins.real**2 + bins.imag**2) @ _filters(num_mel_bins)
        logs[:, first : first + len(mel)] = np.log10(np.maximum(mel, 10**_LOG_FLOOR)).T
    limited = np.maximum(logs, logs.max() - _RANGE)
    return np.asarray((limited + 4) / 4)  # Whisper's own scaling, to about ±1
