"""Write the demo's data directory: one real sentence under five mismatches, and the same as clean.wav.

This is a step of run.sh. The sentence is from LibriSpeech (openslr.org/12), and lies in the folder speech.
It needs no further package. Run it from the root of the checkout, as: python -m egs.demo.degrade exp/demo/data
"""

from __future__ import annotations

import argparse
from pathlib import Path

if __name__ == "__main__":  # before the other imports, so that --help needs none of them
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="the data directory to write")
    ARGUMENTS = parser.parse_args()

import numpy as np
import soundfile

from egs.an4.local.degrade import RATE, Degrade, added, band, channel, chords, read, surging
from kaldi_robust.simulate.draws import Rng
from kaldi_robust.simulate.mixing import with_noise
from kaldi_robust.simulate.rooms import convolved, diffuse_tails

REVERBERATION_SECONDS = 0.7
FIRST_ECHO_SAMPLES = 100
MOST_DELAY_SAMPLES = 7


def at_microphones(samples: np.ndarray, microphones: int, rng: Rng) -> np.ndarray:
    """A sound from one place in a room. Each microphone has its own delay, and as much echo as direct sound."""
    responses = diffuse_tails(rng, RATE, REVERBERATION_SECONDS, microphones, gap=FIRST_ECHO_SAMPLES)
    delays = [0, *rng.integers(MOST_DELAY_SAMPLES + 1, size=microphones - 1)]
    responses[delays, range(microphones)] = 1
    return convolved(samples, responses / 2**0.5)


def in_room(microphones: int, snr: float) -> Degrade:
    """Speech from one place, and music from another."""

    def degrade(samples: np.ndarray, rng: Rng) -> np.ndarray:
        speech = at_microphones(samples, microphones, rng)
        music = at_microphones(chords(len(samples), rng), microphones, rng)
        return with_noise(speech, music, snr)

    return degrade


NEAR = {
    "noise": added(surging, 5),
    "music": added(chords, 5),
    "telephone": channel(lambda samples: band(samples, 6, [300, 3400], "bandpass")),
}
ROOM = {"echo": in_room(microphones=1, snr=35), "array": in_room(microphones=4, snr=8)}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    clean = read(next(Path(__file__).with_name("speech").glob("*.flac")))
    signals = {"clean": clean}
    for name, degrade in (NEAR | ROOM).items():
        signals[name] = degrade(clean, np.random.default_rng(0))
    for name, samples in signals.items():
        soundfile.write(folder / f"{name}.wav", samples / 32768, RATE)
    for table, names in {"near": NEAR, "room": ROOM, "wav": NEAR | ROOM}.items():
        (folder / f"{table}.scp").write_text("".join(f"{name} {folder / name}.wav\n" for name in names))


if __name__ == "__main__":
    main(ARGUMENTS.folder.absolute())
