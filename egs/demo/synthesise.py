"""Write a small Kaldi data directory of speech-like audio: strings of vowels from a few voices, in noise."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy.signal import lfilter

RATE = 16000
FORMANTS = [(270, 2290, 3010), (530, 1840, 2480), (730, 1090, 2440), (570, 840, 2410), (300, 870, 2240)]
VOICES = {"low": (105, 1.0), "middle": (190, 1.15), "high": (270, 1.3)}  # pitch in Hz, and a factor on the formants


def vowel(formants: NDArray[np.float64], pitch: float, seconds: float) -> NDArray[np.float64]:
    """A falling pulse train through one resonator per formant."""
    count = int(seconds * RATE)
    sound = np.diff(np.floor(np.cumsum(np.linspace(1.05, 0.95, count) * pitch / RATE)), prepend=0)
    radius = np.exp(-np.pi * 90 / RATE)
    for formant in formants:
        sound = lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * formant / RATE), radius**2], sound)
    sound -= sound.mean()
    return sound / sound.std() * np.hanning(count) ** 0.3


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    wav_scp, utt2spk = [], []
    for speaker, (pitch, scale) in sorted(VOICES.items()):
        for number in range(4):
            key = f"{speaker}-{number}"
            vowels = [vowel(scale * formants, pitch, rng.uniform(0.15, 0.3)) for formants in rng.permutation(FORMANTS)]
            speech = 3000 * np.pad(np.concatenate(vowels), RATE // 5)
            soundfile.write(folder / f"{key}.wav", (speech + rng.normal(0, 300, len(speech))) / 32768, RATE)
            wav_scp.append(f"{key} {folder / key}.wav\n")
            utt2spk.append(f"{key} {speaker}\n")
    (folder / "wav.scp").write_text("".join(wav_scp))
    (folder / "utt2spk").write_text("".join(utt2spk))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
