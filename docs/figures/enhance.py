"""Draw docs/img/enhance.png: speech in three generated conditions, before and after wav-enhance.

    python -m docs.figures.enhance

The speech is the demo's sentence from LibriSpeech, which is in egs/demo/speech.
"""

import argparse
import io
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import kaldi_robust as kr
from egs.an4.local import degrade
from egs.kaldi import ROOT
from kaldi_robust.simulate.draws import seeded_by

CONDITIONS = {
    "Surges, 5 dB": degrade.added(degrade.surging, 5),
    "Chords, 5 dB": degrade.added(degrade.chords, 5),
    "Noisy room": degrade.channel(degrade.echoes(0.5, 0), 15),
}
SECONDS = 4
RANGE = 14  # in natural logarithms


def main() -> None:
    fbank = kr.Fbank(num_mel_bins=80, dither=0)
    figure, axes = plt.subplots(len(CONDITIONS), 3, figsize=(11, 5.5), sharex=True, sharey=True, layout="constrained")
    clean = degrade.read(str(next((ROOT / "egs/demo/speech").glob("*.flac"))))
    top = fbank(clean, full_scale=32768).max()
    for row, (label, condition) in zip(axes, CONDITIONS.items(), strict=True):
        noisy = condition(clean, seeded_by(label))
        for axis, samples in zip(row, (noisy, kr.enhance(noisy, 16000, full_scale=32768), clean), strict=True):
            feats = fbank(samples, full_scale=32768)[: 100 * SECONDS]
            extent = 0, len(feats) / 100, 0, 80
            axis.imshow(feats.T, "gray_r", origin="lower", aspect="auto", extent=extent, vmin=top - RANGE, vmax=top)
        row[0].set_ylabel(f"{label}\nMel band")
    for above, below, title in zip(axes[0], axes[-1], ("Input", "After wav-enhance", "Clean"), strict=True):
        above.set_title(title)
        below.set_xlabel("Seconds")
    figure.savefig(picture := io.BytesIO(), dpi=90)
    Image.open(picture).convert("L").quantize(16).save(Path(__file__).parents[1] / "img/enhance.png", optimize=True)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    main()
