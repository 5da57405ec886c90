"""The conditions of the recipes' test sets, and writing a copy of a data directory that has been through one.

They are built from `kaldi_robust.simulate`. The noises that stand here, and not there, are for tests alone: the
estimator is trained on others.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy import signal

from kaldi_robust.simulate import RATE, noises
from kaldi_robust.simulate.draws import Rng, seeded_by
from kaldi_robust.simulate.excerpts import excerpt, random_start
from kaldi_robust.simulate.mixing import as_loud_as, with_noise
from kaldi_robust.simulate.rooms import convolved, diffuse_tails

FIRST_ECHO_SAMPLES = 40
MU = 255

Signal = Any
Noise = Callable[[int, Rng], Signal]
"""From a length to that many samples, at any level."""
Degrade = Callable[[Signal, Rng], Signal]


def read(path: str) -> Signal:
    """The samples on the 16-bit scale."""
    return soundfile.read(path, dtype="int16")[0].astype(float)


def recordings(folder: Path) -> dict[str, Signal]:
    """The first channel of each audio file, at the corpus's rate."""
    found = {}
    for path in sorted(path for path in folder.glob("*") if path.suffix.lower() in (".wav", ".flac", ".sph")):
        try:
            samples, rate = soundfile.read(path, always_2d=True)
        except soundfile.LibsndfileError as error:
            sys.exit(f"{error} Convert it to WAV, or move it out of {folder}")
        if not samples[:, 0].any():
            sys.exit(f"{path} is silent; move it out of {folder}")
        found[re.sub(r"[^A-Za-z0-9_]", "_", path.stem)] = signal.resample_poly(samples[:, 0], RATE, rate)
    if not found:
        sys.exit(f"{folder} has no WAV, FLAC or SPHERE files")
    return found


def table(path: Path) -> dict[str, str]:
    return dict(line.split(None, 1) for line in path.read_text().splitlines())


def band(samples: Signal, order: int, edges: Any, kind: str) -> Signal:
    """The samples after a Butterworth filter."""
    return signal.sosfilt(signal.butter(order, edges, kind, fs=RATE, output="sos"), samples)


def coloured(slope: float) -> Noise:
    """Noise whose power falls as frequency ** -slope above 100 Hz."""
    return lambda length, rng: noises.coloured(rng, length, slope)


def surging(length: int, rng: Rng) -> Signal:
    """Pink noise that rises and falls by 6 dB about every two seconds."""
    pink = noises.coloured(rng, length, slope=1)
    phases = np.arange(length) * 3 / RATE + rng.uniform(0, 7)
    return pink * np.exp(0.7 * np.sin(phases))


def chords(length: int, rng: Rng) -> Signal:
    """Three plucked notes at a time, for half a second each."""
    seconds = np.arange(RATE // 2) / RATE
    count = length // len(seconds) + 2
    pitches = 110 * 2 ** (rng.integers(0, 36, (count, 3, 1)) / 12)
    notes = sum(np.sin(2 * np.pi * partial * pitches * seconds) / partial for partial in range(1, 9))
    music = (np.sum(notes, axis=1) * np.exp(-2 * seconds)).ravel()
    return excerpt(music, rng.integers(len(seconds)), length)


def engine(length: int, rng: Rng) -> Signal:
    """Pulses at 45 to 70 Hz, with a little hiss."""
    cycles = np.arange(length + 1) * rng.uniform(45, 70) // RATE
    pulses = np.diff(cycles) - 0.0036  # which is about their mean
    return band(pulses + 0.03 * rng.standard_normal(length), 1, [150, 1200], "bandpass")


def clatter(length: int, rng: Rng) -> Signal:
    """About six bursts of noise a second, each of which dies away."""
    onsets = rng.random(length) < 6 / RATE
    envelope = signal.lfilter([1], [1, -0.997], onsets)
    return band(rng.standard_normal(length) * (envelope + 0.1), 1, [800, 5000], "bandpass")


def hiss(length: int, rng: Rng) -> Signal:
    return band(rng.standard_normal(length), 2, 2000, "highpass")


def crowd(paths: list[str], voices: int) -> Noise:
    """Babble of that many of the files, which are all equally loud."""

    def voice(samples: Signal, length: int, rng: Rng) -> Signal:
        return excerpt(samples, -random_start(rng, samples), length) / samples.std()

    def noise(length: int, rng: Rng) -> Signal:
        return noises.babble(voice(read(path), length, rng) for path in rng.choice(paths, voices))

    return noise


def looped(recording: Signal) -> Noise:
    """Excerpts of a recording, which starts again where it ends."""
    # A stretch of digital silence cannot be scaled to an SNR, so each excerpt starts at a sample that sounds.
    sounding = np.flatnonzero(recording)
    return lambda length, rng: excerpt(recording, rng.choice(sounding), length)


def added(noise: Noise, snr: float) -> Degrade:
    return lambda speech, rng: with_noise(speech, noise(len(speech), rng), snr)


def channel(response: Callable[[Signal], Signal], snr: float = 30) -> Degrade:
    """A channel that keeps the level of the speech, and adds white noise."""
    add_hiss = added(coloured(0), snr)
    return lambda speech, rng: add_hiss(as_loud_as(response(speech), speech), rng)


def through(response: Signal) -> Degrade:
    """The channel with that impulse response, without its delay."""
    delay = np.abs(response).argmax()
    return channel(lambda samples: convolved(samples, response, delay))


def telephone_band(samples: Signal) -> Signal:
    return band(samples, 8, [300, 3400], "bandpass")


def thin_microphone(samples: Signal) -> Signal:
    """The samples after a response that falls by 6 dB an octave below 900 Hz and above 2,500 Hz."""
    return band(samples, 1, [900, 2500], "bandpass")


def raised(speech: Signal, _: Rng) -> Signal:
    """The speech played a quarter faster, as if from a vocal tract four fifths as long."""
    return signal.resample_poly(speech, 4, 5)


def echoes(seconds: float, direct_db: float) -> Callable[[Signal], Signal]:
    """A room with that reverberation time and that ratio of direct to reflected energy. It is the same in each run."""
    length = int(seconds * RATE)
    last_second = (length - 1) / RATE  # where the tail is 60 dB down
    tail = diffuse_tails(np.random.default_rng(length), length, reverberation_time=last_second)[:, 0]
    response = np.r_[10 ** (direct_db / 20), np.zeros(FIRST_ECHO_SAMPLES), tail]
    return lambda samples: convolved(samples, response)


def narrowband_line(samples: Signal) -> Signal:
    """The samples after a line at 8 kHz with 8-bit mu-law, by its formula and at no particular level."""
    sent = signal.resample_poly(samples, 1, 2) / (1.5 * np.abs(samples).max())
    codes = np.round(127 * np.sign(sent) * np.log1p(MU * np.abs(sent)) / np.log(MU + 1)) / 127
    received = np.sign(codes) * ((MU + 1) ** np.abs(codes) - 1)
    return signal.resample_poly(received, 2, 1)[: len(samples)]


def write_set(source: Path, speakers: list[str], folder: Path, degrade: Degrade) -> None:
    """Write those speakers of a data directory, degraded. The draws depend only on the folder's name and the key."""
    folder.mkdir(exist_ok=True)
    spk2utt = table(source / "spk2utt")
    audio = table(source / "wav.scp")
    keys = [key for speaker in speakers for key in spk2utt[speaker].split()]
    for key in keys:
        result = degrade(read(audio[key]), seeded_by(f"{folder.name} {key}"))
        soundfile.write(folder / f"{key}.wav", np.clip(result.round(), -32768, 32767).astype(np.int16), RATE)
    (folder / "wav.scp").write_text("".join(f"{key} {folder / key}.wav\n" for key in keys))
    for name, wanted in (("text", keys), ("utt2spk", keys), ("spk2utt", speakers)):
        values = table(source / name)
        (folder / name).write_text("".join(f"{key} {values[key]}\n" for key in wanted))
