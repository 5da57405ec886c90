"""Write a Kaldi data directory of synthetic vowels: clean training voices, and other voices under each mismatch.

Usage: synthesise.py DATA_DIR

A key is CONDITION-VOICE-NUMBER. Besides Kaldi's files there are train.scp, the training part of wav.scp, and
vowels.ctm, which says where each vowel lies.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from kaldi_robust.arrays import Array

RATE = 16000
# The first three formants in Hz, after the averages of Peterson and Barney's male speakers.
VOWELS = {
    "IY": (270, 2290, 3010),
    "IH": (390, 1990, 2550),
    "EH": (530, 1840, 2480),
    "AE": (660, 1720, 2410),
    "AH": (640, 1190, 2390),
    "AA": (730, 1090, 2440),
    "AO": (570, 840, 2410),
    "UH": (440, 1020, 2240),
    "UW": (300, 870, 2240),
    "ER": (490, 1350, 1690),
}
HIGHER_FORMANTS = (3500, 4500, 5500, 6500, 7500, 8500, 9500)
TILT_CORNER = 200  # Hz; above it, voiced speech falls by 6 dB an octave
CONDITIONS = ("clean", "noise", "channel", "tract")
TRAINING_VOICES, TEST_VOICES, UTTERANCES = 10, 6, 5
LEVEL, QUIET_SNR, NOISY_SNR, SHORT_TRACT = 1500, 40, 10, 0.8


class Voice(NamedTuple):
    pitch: float
    tract: float
    """The length of the vocal tract, relative to that of the table."""


def filtered(sound: Array, poles: Array) -> Array:
    """Through a cascade of resonators, and the glottis's and lips' net tilt. A pole is -bandwidth / 2 + i frequency."""
    size = 1 << (len(sound) + RATE // 10).bit_length()
    s = 1j * np.fft.rfftfreq(size, 1 / RATE)[:, None]
    response = (np.abs(poles) ** 2 / ((s - poles) * (s - poles.conj()))).prod(axis=1) / (1 + s[:, 0] / TILT_CORNER)
    return np.fft.irfft(np.fft.rfft(sound, size) * response)[: len(sound)]


def vowel(name: str, voice: Voice, rng: np.random.Generator) -> Array:
    """Falling glottal pulses and some breath, through formants that miss their aim a little."""
    count = round(rng.uniform(0.12, 0.2) * RATE)
    pitch = voice.pitch * rng.uniform(0.9, 1.1) * np.linspace(1.05, 0.95, count)
    source = np.diff(np.floor(np.cumsum(pitch / RATE)), prepend=0) + rng.normal(0, 0.01, count)
    formants = np.array([*VOWELS[name], *HIGHER_FORMANTS]) / voice.tract
    formants *= rng.normal(1, 0.03, len(formants))
    sound = filtered(source - source.mean(), -(50 + 0.04 * formants) / 2 + 1j * formants)
    return sound / sound.std() * np.hanning(count) ** 0.3 * 10 ** (rng.normal(0, 2) / 20)


def telephone(sound: Array) -> Array:
    """300 to 3400 Hz, rising by 6 dB an octave as a small microphone does, at unchanged power."""
    hertz = np.fft.rfftfreq(len(sound), 1 / RATE)
    gain = hertz * (hertz / 300) ** 2 / np.sqrt((1 + (hertz / 300) ** 4) * (1 + (hertz / 3400) ** 16))
    line = np.fft.irfft(np.fft.rfft(sound) * gain, len(sound))
    return line * sound.std() / line.std()


def utterance(condition: str, voice: Voice, seed: list[int]) -> tuple[Array, list[tuple[float, float, str]]]:
    """Every vowel once, with pauses; and the start, duration and name of each. One seed gives one script."""
    rng = np.random.default_rng(seed)
    if condition == "tract":
        voice = voice._replace(tract=voice.tract * SHORT_TRACT)
    pieces, marks = [np.zeros(RATE // 5)], []
    for name in rng.permutation(list(VOWELS)):
        sound = vowel(name, voice, rng)
        marks.append((sum(map(len, pieces)) / RATE, len(sound) / RATE, name))
        pieces += [sound, np.zeros(round(rng.uniform(0.04, 0.1) * RATE))]
    speech = np.concatenate(pieces)
    speech = telephone(speech) if condition == "channel" else speech
    snr = NOISY_SNR if condition == "noise" else QUIET_SNR
    return LEVEL * (speech / speech.std() + rng.normal(0, 10 ** (-snr / 20), len(speech))), marks


def speakers() -> Iterator[tuple[str, int, Voice]]:
    """The test voices come from the same range as the training voices, but are others."""
    rng = np.random.default_rng(0)
    voices = [Voice(rng.uniform(90, 180), rng.uniform(0.92, 1.04)) for _ in range(TRAINING_VOICES + TEST_VOICES)]
    for number, voice in enumerate(voices):
        for condition in ["train"] if number < TRAINING_VOICES else CONDITIONS:
            yield condition, number, voice


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    files = defaultdict(list)
    for condition, number, voice in sorted(speakers()):
        speaker = f"{condition}-{number:02d}"
        keys = [f"{speaker}-{take}" for take in range(UTTERANCES)]
        files["spk2utt"].append(" ".join([speaker, *keys]))
        for take, key in enumerate(keys):
            samples, marks = utterance(condition, voice, [number, take])
            soundfile.write(folder / f"{key}.wav", samples / 32768, RATE)
            for name in ["wav.scp", "train.scp"] if condition == "train" else ["wav.scp"]:
                files[name].append(f"{key} {folder / key}.wav")
            files["utt2spk"].append(f"{key} {speaker}")
            files["vowels.ctm"] += [f"{key} 1 {start:.3f} {duration:.3f} {name}" for start, duration, name in marks]
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).absolute())
