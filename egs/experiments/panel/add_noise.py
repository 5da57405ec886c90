"""Write a copy of the panel's clean set for each recording of noise, under the recording's name.

Each utterance gets a ratio between 0 and 5 dB.

Usage: python -m egs.experiments.panel.add_noise SETS NOISE...
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from egs.an4.local.degrade import RATE, Degrade, added, table, write_set

SNRS = (0, 5)


def mixed(noise: np.ndarray) -> Degrade:
    def stretch(length: int, rng: np.random.Generator) -> np.ndarray:
        return np.resize(np.roll(noise, -rng.integers(len(noise))), length)

    return lambda x, rng: added(stretch, rng.uniform(*SNRS))(x, rng)


def main(sets: Path, *noises: Path) -> None:
    for path in noises:
        samples, rate = soundfile.read(path, always_2d=True)
        degrade = mixed(signal.resample_poly(samples[:, 0], RATE, rate))
        write_set(sets / "clean", list(table(sets / "clean/spk2utt")), sets / path.stem, degrade)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*(Path(word).absolute() for word in sys.argv[1:]))
