"""Draw docs/img/ppdn.png: noisy speech before and after power distribution normalisation.

Usage: PYTHONPATH=. python docs/figures/ppdn.py SETS

SETS holds the yardstick's test sets. The speech is from Carnegie Mellon University's AN4.
"""

from __future__ import annotations

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from kaldi_robust import Spectrogram, read_audio
from kaldi_robust.papers.ppdn.audio import apply_ppdn

UTTERANCE = "fcaw-an406-b"
NOISES = {"white10": "White noise", "street10": "Street", "music10": "Music"}
RANGE_DB = 60


def main(sets: Path) -> None:
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    grid = figure.subplots(len(NOISES), 3, sharex=True, sharey=True)
    for row, (name, title) in zip(grid, NOISES.items(), strict=True):
        noisy, rate = read_audio(sets / name / f"{UTTERANCE}.wav")
        for axes, samples in zip(
            row, (noisy, apply_ppdn(noisy, rate), apply_ppdn(noisy, rate, online=True)), strict=True
        ):
            levels = Spectrogram(dither=0)(samples, full_scale=32768)[:, 1:].T * 10 / np.log(10)
            image = axes.imshow(
                levels - levels.max(), origin="lower", aspect="auto", cmap="gray_r", vmin=-RANGE_DB, vmax=0,
                extent=(0, len(samples) / rate, 0, rate / 2000),
            )  # fmt: skip
        row[0].set_ylabel(f"{title}, 10 dB\nkHz")
    for top, bottom, title in zip(grid[0], grid[-1], ("Input", "Batch", "Online"), strict=True):
        top.set_title(title)
        bottom.set_xlabel("Seconds")
    figure.colorbar(image, ax=grid, label="dB from the panel's peak", aspect=40)
    full_colour = io.BytesIO()
    figure.savefig(full_colour, dpi=90)
    sixteen_greys = Image.open(full_colour).convert("L").point(lambda level: round(level / 17) * 17)
    sixteen_greys.save(Path(__file__).parents[1] / "img/ppdn.png", optimize=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
