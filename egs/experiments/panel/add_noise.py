"""Write a copy of the panel's clean set for each recording of noise, at 5 dB, under the recording's name.

Usage: python -m egs.experiments.panel.add_noise SETS NOISE...
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from egs.an4.local.degrade import RATE, added, table, write_set

SNR = 5


def main(sets: Path, *noises: Path) -> None:
    for path in noises:
        samples, rate = soundfile.read(path, always_2d=True)
        x = signal.resample_poly(samples[:, 0], RATE, rate)
        degrade = added(lambda length, rng, x=x: np.resize(np.roll(x, -rng.integers(len(x))), length), SNR)
        write_set(sets / "clean", list(table(sets / "clean/spk2utt")), sets / path.stem, degrade)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*(Path(word).absolute() for word in sys.argv[1:]))
