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

from egs.an4.local.degrade import RATE, Degrade, table, write_set
from kaldi_robust.simulate.draws import Rng
from kaldi_robust.simulate.excerpts import random_excerpt
from kaldi_robust.simulate.mixing import with_noise

SNRS = (0, 5)


def mixed(noise: np.ndarray) -> Degrade:
    def degrade(speech: np.ndarray, rng: Rng) -> np.ndarray:
        snr = rng.uniform(*SNRS)
        return with_noise(speech, random_excerpt(rng, noise, len(speech)), snr)

    return degrade


def main(sets: Path, *noises: Path) -> None:
    speakers = list(table(sets / "clean/spk2utt"))
    for path in noises:
        samples, rate = soundfile.read(path, always_2d=True)
        degrade = mixed(signal.resample_poly(samples[:, 0], RATE, rate))
        write_set(sets / "clean", speakers, sets / path.stem, degrade)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*(Path(word).absolute() for word in sys.argv[1:]))
