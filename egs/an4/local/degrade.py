"""Generated noises and channels, and writing a copy of a data directory that has been through one."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy import signal

from kaldi_robust.simulate.mixing import at_ratio

RATE = 16000
Signal = Any
Noise = Callable[[int, np.random.Generator], Signal]
Degrade = Callable[[Signal, np.random.Generator], Signal]


def read(path: str) -> Signal:
    return soundfile.read(path, dtype="int16")[0].astype(float)


def table(path: Path) -> dict[str, str]:
    return dict(line.split(None, 1) for line in path.read_text().splitlines())


def band(x: Signal, order: int, edges: Any, kind: str) -> Signal:
    return signal.sosfilt(signal.butter(order, edges, kind, fs=RATE, output="sos"), x)


def coloured(slope: float) -> Noise:
    """Power falls as frequency ** -slope above 100 Hz."""

    def noise(length: int, rng: np.random.Generator) -> Signal:
        gain = np.maximum(np.fft.rfftfreq(length, 1 / RATE), 100) ** (-slope / 2)
        return np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * gain, length)

    return noise


def surging(length: int, rng: np.random.Generator) -> Signal:
    return coloured(1)(length, rng) * np.exp(0.7 * np.sin(np.arange(length) * 3 / RATE + rng.uniform(0, 7)))


def chords(length: int, rng: np.random.Generator) -> Signal:
    time = np.arange(RATE // 2) / RATE
    pitches = 110 * 2 ** (rng.integers(0, 36, (length // len(time) + 2, 3)) / 12)
    tones = sum(np.sin(2 * np.pi * k * pitches[..., None] * time) / k for k in range(1, 9))
    return (np.sum(tones, axis=1) * np.exp(-2 * time)).ravel()[rng.integers(len(time)) :][:length]


def engine(length: int, rng: np.random.Generator) -> Signal:
    pulses = np.diff(np.arange(length + 1) * rng.uniform(45, 70) // RATE) - 0.0036
    return band(pulses + 0.03 * rng.standard_normal(length), 1, [150, 1200], "bandpass")


def clatter(length: int, rng: np.random.Generator) -> Signal:
    envelope = signal.lfilter([1], [1, -0.997], rng.random(length) < 6 / RATE)
    return band(rng.standard_normal(length) * (envelope + 0.1), 1, [800, 5000], "bandpass")


def hiss(length: int, rng: np.random.Generator) -> Signal:
    return band(rng.standard_normal(length), 2, 2000, "highpass")


def crowd(paths: list[str], voices: int) -> Noise:
    def noise(length: int, rng: np.random.Generator) -> Signal:
        talkers = [read(path) for path in rng.choice(paths, voices)]
        return sum(np.resize(np.roll(x, rng.integers(len(x))), length) / x.std() for x in talkers)

    return noise


def added(noise: Noise, snr: float) -> Degrade:
    def degrade(x: Signal, rng: np.random.Generator) -> Signal:
        return x + at_ratio(noise(len(x), rng), x, snr)

    return degrade


def channel(response: Callable[[Signal], Signal], snr: float = 30) -> Degrade:
    def degrade(x: Signal, rng: np.random.Generator) -> Signal:
        y = response(x)
        return added(coloured(0), snr)(y * x.std() / y.std(), rng)

    return degrade


def echoes(seconds: float, direct_db: float) -> Callable[[Signal], Signal]:
    """A room with that reverberation time and that ratio of direct to reflected energy."""
    count = int(seconds * RATE)
    tail = np.random.default_rng(count).standard_normal(count) * 1000 ** -np.linspace(0, 1, count)
    response = np.r_[10 ** (direct_db / 20), np.zeros(40), tail / np.linalg.norm(tail)]
    return lambda x: signal.fftconvolve(x, response)[: len(x)]


def narrowband_line(x: Signal) -> Signal:
    """8 kHz and 8-bit mu-law."""
    y = signal.resample_poly(x, 1, 2) / (1.5 * np.abs(x).max())
    code = np.round(127 * np.sign(y) * np.log1p(255 * np.abs(y)) / np.log(256)) / 127
    return signal.resample_poly(np.sign(code) * (256 ** np.abs(code) - 1), 2, 1)[: len(x)]


def write_set(source: Path, speakers: list[str], folder: Path, degrade: Degrade) -> None:
    folder.mkdir(exist_ok=True)
    spk2utt, audio = table(source / "spk2utt"), table(source / "wav.scp")
    keys = [key for speaker in speakers for key in spk2utt[speaker].split()]
    for key in keys:
        result = degrade(read(audio[key]), np.random.default_rng(zlib.crc32(f"{folder.name} {key}".encode())))
        soundfile.write(folder / f"{key}.wav", np.clip(result.round(), -32768, 32767).astype(np.int16), RATE)
    (folder / "wav.scp").write_text("".join(f"{key} {folder / key}.wav\n" for key in keys))
    for name, wanted in (("text", keys), ("utt2spk", keys), ("spk2utt", speakers)):
        values = table(source / name)
        (folder / name).write_text("".join(f"{key} {values[key]}\n" for key in wanted))
