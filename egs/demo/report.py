"""Draw the first utterances of a run of the demo, and write their audio, before and after, as files to hear.

This is a step of run.sh, which takes any audio. It needs matplotlib, which the extra `plot` installs.
"""

from __future__ import annotations

import argparse
import warnings
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

import kaldi_robust as kr
from kaldi_robust.arrays import Array
from kaldi_robust.corpus.reading import read_data_dir
from kaldi_robust.io.tables.maps import read_script

SHOWN, MOST_SECONDS = 5, 8
DECIBELS = 10 / np.log(10)
RANGE_DB = 60
COLUMNS = "Plain features", "compute-robust-feats", "Features after wav-enhance"
FBANK = kr.Fbank(num_mel_bins=64, allow_downsample=True, allow_upsample=True)


class Row(NamedTuple):
    key: str
    feats: list[Array]
    """One for each of the columns."""


def features(samples: Array, rate: int) -> Array:
    return FBANK(samples[: MOST_SECONDS * rate], sample_rate=rate, full_scale=32768)


def collect(data: Path, out: Path) -> list[Row]:
    corpus, enhanced, rows = read_data_dir(data), read_script(str(out / "enhanced.scp")), []
    usable = ((key, feats) for key, feats in kr.read_matrices(f"scp:{out / 'feats.scp'}") if len(feats))
    for number, (key, robust) in enumerate(islice(usable, SHOWN), 1):
        audio = corpus.part([key]).table().get(key)
        versions = {"before": audio.channel(0)[:], "after": kr.read_audio(enhanced[key])[0]}
        for name, samples in versions.items():
            soundfile.write(out / f"{number}-{name}.wav", (samples / 32768).clip(-1, 1), audio.rate)
        before, after = (features(samples, audio.rate) for samples in versions.values())
        rows.append(Row(key, [before, robust[: len(before)], after]))
    return rows


def draw(path: Path, rows: list[Row], clean: Array | None) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 0.6 + 1.55 * (len(rows) + (clean is not None))), layout="constrained")
    rows = rows if clean is None else [*rows, Row("clean", [clean])]
    grid = figure.subplots(len(rows), len(COLUMNS), sharey=True, squeeze=False)
    for (key, panels), line in zip(rows, grid, strict=True):
        top = DECIBELS * (panels[0] if clean is None else clean).max()
        for axes, feats in zip(line, panels, strict=False):
            limits = {"extent": (0, len(feats) / 100, 0, FBANK.dim), "vmin": top - RANGE_DB, "vmax": top}
            axes.imshow(DECIBELS * feats.T, "magma", origin="lower", aspect="auto", **limits)
        for axes in line[len(panels) :]:
            axes.set_axis_off()
        label = key.encode(errors="replace").decode()
        line[0].set_ylabel(label if len(label) <= 16 else f"…{label[-15:]}", parse_math=False)
    for axes, title in zip(grid[0], COLUMNS, strict=True):
        axes.set_title(title)
    grid[-1, 0].set_xlabel("Seconds across, mel bands up")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a key in another script
        figure.savefig(path, dpi=90)


def distance(feats: Array, clean: Array) -> float:
    """In dB, after the mean subtraction that a recogniser would do."""
    difference = DECIBELS * (feats - clean)
    return float(np.sqrt(difference.var(axis=0).mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the data directory that run.sh read")
    parser.add_argument("out", type=Path, help="the folder that it wrote")
    parser.add_argument("--recorded", action="store_true", help="the data has no clean.wav to compare with")
    arguments = parser.parse_args()
    rows, out = collect(arguments.data, arguments.out), arguments.out
    if not rows:
        parser.exit(1, "No utterance is long enough to draw\n")
    clean = None if arguments.recorded else features(*kr.read_audio(arguments.data / "clean.wav"))
    draw(out / "demo.png", rows, clean)
    if clean is not None:
        print("\nDistance from the clean sentence's features, in dB:\n" + " " * 12 + "   ".join(COLUMNS))
        for key, panels in rows:
            cells = (f"{distance(feats, clean):{len(title)}.1f}" for feats, title in zip(panels, COLUMNS, strict=True))
            print(f"  {key:<10}" + "   ".join(cells))
    print(
        f"\nPicture:   {out / 'demo.png'}\nTo hear:   {out}/1-before.wav and 1-after.wav, and so on for each row"
        f"\nTables:    {out / 'feats.scp'} and enhanced.scp, with the log beside them"
        "\nTo count the errors of your own recogniser: kaldi-robust compare --recognizer=MODEL DATA_DIR"
    )


if __name__ == "__main__":
    main()
