"""Real codecs: those of libsndfile, and AMR-NB where SoX has it."""

from __future__ import annotations

import io
import subprocess
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import signal

import kaldi_robust.signals as signals
from kaldi_robust.arrays import Array
from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.draws import Rng, index_by_share

_MOST_LAG = 1200  # samples by which a codec may delay its output
_RESAMPLING_WINDOW = ("kaiser", 8)
_BEST_AMR_MODE = 7


class Codec(NamedTuple):
    name: str
    rate: int
    share: float
    """How often it is drawn, beside the others of its rate."""
    round_trip: Callable[[Array, int, float], Array]
    """From samples within ±1, their rate and a harshness from 0 to 1 to the decoded samples."""


def _libsndfile(container: str, subtype: str, samples: Array, rate: int, harshness: float) -> Array:
    level = {"compression_level": 0.85 + 0.14 * harshness} if container in ("OGG", "MP3") else {}
    with signals.held():
        file = io.BytesIO()
        soundfile.write(file, samples, rate, subtype, format=container, **level)
        file.seek(0)
        return soundfile.read(file, frames=len(samples) + _MOST_LAG, dtype="float32")[0]


def _amr(samples: Array, rate: int, harshness: float) -> Array:
    raw = ["-t", "f32", "-r", str(rate), "-c", "1", "-"]
    mode = round(_BEST_AMR_MODE * (1 - harshness))
    encode = [*raw, "-t", "amr-nb", "-C", str(mode), "-"]
    decode = ["-t", "amr-nb", "-", *raw]
    data = samples.astype(np.float32).tobytes()
    for words in (encode, decode):
        data = subprocess.run(["sox", "-D", *words], input=data, capture_output=True, check=True).stdout
    return np.frombuffer(data, np.float32)


CODECS = (
    Codec("mu-law", 8000, 3, partial(_libsndfile, "WAV", "ULAW")),
    Codec("A-law", 8000, 1, partial(_libsndfile, "WAV", "ALAW")),
    Codec("GSM", 8000, 1.5, partial(_libsndfile, "WAV", "GSM610")),
    Codec("G.721", 8000, 0.5, partial(_libsndfile, "WAV", "G721_32")),
    Codec("AMR-NB", 8000, 3, _amr),
    Codec("narrow Opus", 8000, 0.6, partial(_libsndfile, "OGG", "OPUS")),
    Codec("Opus", 16000, 2, partial(_libsndfile, "OGG", "OPUS")),
    Codec("MP3", 16000, 1, partial(_libsndfile, "MP3", "MPEG_LAYER_III")),
    Codec("Vorbis", 16000, 0.5, partial(_libsndfile, "OGG", "VORBIS")),
)


@cache
def is_available(codec: Codec) -> bool:
    try:
        return len(codec.round_trip(np.zeros(codec.rate, np.float32), codec.rate, 0.5)) > 0
    except (OSError, ValueError, TypeError, RuntimeError, subprocess.CalledProcessError):
        return False


def draw_codec(rng: Rng, rate: int) -> Codec | None:
    """One of the codecs that this machine has for that rate, if it has any."""
    codecs = [codec for codec in CODECS if codec.rate == rate and is_available(codec)]
    if not codecs:
        return None
    return codecs[index_by_share(rng, [codec.share for codec in codecs])]


def _aligned(received: Array, sent: Array) -> Array:
    """The part of the decoded samples that lines up with those that were sent."""
    size = len(sent) + _MOST_LAG
    padded = np.pad(received, (0, max(size - len(received), 0)))[:size]
    lag = int(signal.correlate(padded, sent, "valid", "fft").argmax())
    return padded[lag : lag + len(sent)]


def coded(rng: Rng, samples: Array, codec: Codec) -> Array:
    """The samples after a round trip at a random level and bit rate, at their own level and without its delay."""
    factor = RATE // codec.rate
    scale = float(np.abs(samples).max() or 1) / rng.uniform(0.1, 0.8)
    harshness = rng.random()
    sent = signal.resample_poly(samples / scale, 1, factor, window=_RESAMPLING_WINDOW)
    received = _aligned(codec.round_trip(sent, codec.rate, harshness), sent)
    restored = signal.resample_poly(received, factor, 1, window=_RESAMPLING_WINDOW)
    return np.asarray(restored[: len(samples)] * scale, np.float32)
