"""Draw docs/img/ppdn.png: noisy speech before and after power distribution normalisation.

python -m docs.figures.ppdn WAV_SCP
"""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from docs.figures.command_line import named_wav_scp
from egs.an4.local import degrade
from egs.papers.sets import CHORDS, SURGES, WHITE
from kaldi_robust import Spectrogram
from kaldi_robust.papers.ppdn.audio import apply_ppdn
from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.draws import seeded_by

UTTERANCE = "fcaw-an406-b"
NOISES = {"White noise": WHITE, "Surges": SURGES, "Chords": CHORDS}
SNR = 10
RANGE_DB = 60


def main(wav_scp: Path) -> None:
    clean = degrade.read(degrade.table(wav_scp)[UTTERANCE])
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    grid = figure.subplots(len(NOISES), 3, sharex=True, sharey=True)
    for row, (title, noise) in zip(grid, NOISES.items(), strict=True):
        noisy = degrade.added(noise.samples, SNR)(clean, seeded_by(title))
        outputs = [apply_ppdn(noisy, RATE, online=online, full_scale=32768) for online in (False, True)]
        for axes, samples in zip(row, (noisy, *outputs), strict=True):
            levels = Spectrogram(dither=0)(samples, full_scale=32768)[:, 1:].T * 10 / np.log(10)
            image = axes.imshow(
                levels - levels.max(), origin="lower", aspect="auto", cmap="gray_r", vmin=-RANGE_DB, vmax=0,
                extent=(0, len(samples) / RATE, 0, RATE / 2000),
            )  # fmt: skip
        row[0].set_ylabel(f"{title}, {SNR} dB\nkHz")
    for top, bottom, title in zip(grid[0], grid[-1], ("Input", "Batch", "Online"), strict=True):
        top.set_title(title)
        bottom.set_xlabel("Seconds")
    figure.colorbar(image, ax=grid, label="dB from the panel's peak", aspect=40)
    full_colour = io.BytesIO()
    figure.savefig(full_colour, dpi=90)
    sixteen_greys = Image.open(full_colour).convert("L").point(lambda level: round(level / 17) * 17)
    sixteen_greys.save(Path(__file__).parents[1] / "img/ppdn.png", optimize=True)


if __name__ == "__main__":
    main(named_wav_scp(__doc__, "clean"))
