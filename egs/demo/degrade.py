"""Write the demo's data directory: one real sentence under five mismatches, and the same as clean.wav.

Usage: degrade.py DATA_DIR
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from egs.an4.local.degrade import RATE, added, band, channel, chords, read, surging
from kaldi_robust.simulate.mixing import at_ratio

DECAY_SECONDS = 0.7


def heard(x: np.ndarray, microphones: int, rng: np.random.Generator) -> np.ndarray:
    """From one place in a room. Each microphone has its own delay, and an echo as strong as the direct sound."""
    responses = rng.normal(size=(RATE, microphones)) * 10 ** (-3 * np.arange(RATE) / RATE / DECAY_SECONDS)[:, None]
    responses[:100] = 0
    responses /= np.linalg.norm(responses, axis=0)
    responses[[0, *rng.integers(8, size=microphones - 1)], range(microphones)] = 1
    return signal.fftconvolve(x[:, None], responses / 2**0.5, axes=0)[: len(x)]


def in_room(microphones: int, snr: float):
    def degrade(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        speech = heard(x, microphones, rng)
        return speech + at_ratio(heard(added(chords, 0)(x, rng) - x, microphones, rng), speech, snr)

    return degrade


NEAR = {
    "noise": added(surging, 5),
    "music": added(chords, 5),
    "telephone": channel(lambda x: band(x, 6, [300, 3400], "bandpass")),
}
ROOM = {"echo": in_room(1, 35), "array": in_room(4, 8)}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    clean = read(next(Path(__file__).with_name("speech").glob("*.flac")))
    signals = {"clean": clean} | {name: each(clean, np.random.default_rng(0)) for name, each in (NEAR | ROOM).items()}
    for name, samples in signals.items():
        soundfile.write(folder / f"{name}.wav", samples / 32768, RATE)
    for table, names in {"near": NEAR, "room": ROOM, "wav": NEAR | ROOM}.items():
        (folder / f"{table}.scp").write_text("".join(f"{name} {folder / name}.wav\n" for name in names))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).absolute())
