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
from kaldi_robust.simulate.spectra import RATE, Rng

_MOST_LAG = 1200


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
        soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=container, **level)
        file.seek(0)
        return soundfile.read(file, frames=len(samples) + _MOST_LAG, dtype="float32")[0]


def _amr(samples: Array, rate: int, harshness: float) -> Array:
    raw, mode = ["-t", "f32", "-r", str(rate), "-c", "1"], str(round(7 * (1 - harshness)))
    data = samples.astype(np.float32).tobytes()
    for words in ([*raw, "-", "-t", "amr-nb", "-C", mode, "-"], ["-t", "amr-nb", "-", *raw, "-"]):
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
    """One of those that this machine has for that rate."""
    codecs = [codec for codec in CODECS if codec.rate == rate and is_available(codec)]
    shares = np.array([codec.share for codec in codecs])
    return codecs[rng.choice(len(codecs), p=shares / shares.sum())] if codecs else None


def coded(rng: Rng, samples: Array, codec: Codec) -> Array:
    """The samples after a round trip at a random level and bit rate, at their own level and without its delay."""
    factor, scale = RATE // codec.rate, float(np.abs(samples).max() or 1) / rng.uniform(0.1, 0.8)
    sent = signal.resample_poly(samples / scale, 1, factor, window=("kaiser", 8))
    received = np.pad(codec.round_trip(sent, codec.rate, rng.random()), (0, _MOST_LAG))
    received = np.pad(received, (0, max(len(sent) + _MOST_LAG - len(received), 0)))[: len(sent) + _MOST_LAG]
    lag = int(signal.correlate(received, sent, "valid", "fft").argmax())
    restored = signal.resample_poly(received[lag : lag + len(sent)], factor, 1, window=("kaiser", 8))
    return np.asarray(restored[: len(samples)] * scale, np.float32)
