"""Replace this checkout's built-in statistics of power distribution normalisation.

The ones that ship come from the 948 training utterances of AN4. It needs no further package.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

from egs.public_data import AN4, script_parser
from kaldi_robust.io.files import read_audio, save_stats
from kaldi_robust.papers.builtin import FOLDER
from kaldi_robust.papers.ppdn.atlas import PpdnAtlas
from kaldi_robust.papers.ppdn.bands import band_centres, bands_for
from kaldi_robust.papers.ppdn.running import mean_running_ratios
from kaldi_robust.papers.ppdn.weights import Distribution

RATE = 16000
CHANNELS = 40
WINDOW_LENGTHS = np.array([20, 30, 50, 75, 100, 150, 250, 400.0])
FORGETTING_FACTORS = np.array([0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999])


def main(wav_scp: Path) -> None:
    sums = np.zeros((len(WINDOW_LENGTHS), 1 + len(FORGETTING_FACTORS), CHANNELS))
    counts = np.zeros((len(WINDOW_LENGTHS), 1, CHANNELS))
    for line in wav_scp.read_text().splitlines():
        signal, rate = read_audio(line.split(None, 1)[1])
        if rate != RATE:
            sys.exit(f"{line}: the audio is at {rate} Hz, not {RATE} Hz")
        for row, length in enumerate(WINDOW_LENGTHS):
            powers = bands_for(RATE, length, CHANNELS).powers(signal)
            distribution = Distribution(powers.copy())
            ratios, _ = distribution.ratios(np.ones(CHANNELS))
            running = [mean_running_ratios(powers, factor) for factor in FORGETTING_FACTORS]
            sums[row] += distribution.counts * np.array([ratios, *running])
            counts[row] += distribution.counts
    atlas = PpdnAtlas(
        window_lengths=WINDOW_LENGTHS,
        forgetting_factors=FORGETTING_FACTORS,
        centres=band_centres(RATE, CHANNELS),
        frames=counts.max(axis=(1, 2)),
        ratios=(sums / counts).astype(np.float32),
    )
    save_stats(FOLDER / "ppdn/data/ppdn.stats", atlas)


if __name__ == "__main__":
    parser = script_parser(__doc__, AN4, "data/an4/train/wav.scp")
    parser.add_argument("wav_scp", type=Path, help="a list of clean speech at 16 kHz")
    main(parser.parse_args().wav_scp)
