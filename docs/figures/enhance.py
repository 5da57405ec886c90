"""Draw docs/img/enhance.png. Usage: python docs/figures/enhance.py PANEL_SETS"""

import io
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import kaldi_robust as kr

CONDITIONS = {"street5": "Street, 5 dB", "music5": "Music, 5 dB", "far": "Far microphone"}
SECONDS, RANGE = 4, 14  # the range is in natural logarithms


def main(sets: str) -> None:
    fbank = kr.Fbank(num_mel_bins=80, dither=0)
    name = sorted(Path(sets, "clean").glob("*.wav"))[0].name
    figure, axes = plt.subplots(len(CONDITIONS), 3, figsize=(11, 5.5), sharex=True, sharey=True, layout="constrained")
    clean = kr.read_audio(Path(sets, "clean", name))[0]
    top = fbank(clean).max()
    for row, (condition, label) in zip(axes, CONDITIONS.items(), strict=True):
        noisy = kr.read_audio(Path(sets, condition, name))[0]
        for axis, samples in zip(row, (noisy, kr.enhance(noisy, 16000), clean), strict=True):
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
    main(*sys.argv[1:])
