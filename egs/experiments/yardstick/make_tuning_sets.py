"""Write data directories for choosing defaults, and others that are kept for a final check.

Usage: python -m egs.experiments.yardstick.make_tuning_sets SETS [SPEECHOCEAN762]

SETS holds the yardstick's `train` and `clean`. The `tune-*` sets degrade every sixth training speaker.
The `unseen-*` sets degrade the test speakers in ways that neither the yardstick nor the tuning sets have.
With that corpus by Zhang et al., `tune-children` gets the digit strings of its test split, whose children are not the
yardstick's.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from scipy import signal

from egs.an4.local.degrade import (
    Degrade,
    added,
    band,
    channel,
    chords,
    clatter,
    coloured,
    crowd,
    echoes,
    engine,
    hiss,
    narrowband_line,
    surging,
    table,
    write_set,
)


def write_children(corpus: Path, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    digits = {"ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"}
    text, audio, speakers = (table(corpus / "test" / name) for name in ("text", "wav.scp", "utt2spk"))
    keys = sorted(key for key, words in text.items() if set(words.split()) <= digits)
    spk2utt = {speakers[key]: " ".join(k for k in keys if speakers[k] == speakers[key]) for key in keys}
    for name, values in (("text", text), ("wav.scp", {k: corpus / audio[k] for k in keys}), ("utt2spk", speakers)):
        (folder / name).write_text("".join(f"{key} {values[key]}\n" for key in keys))
    (folder / "spk2utt").write_text("".join(f"{speaker} {names}\n" for speaker, names in spk2utt.items()))


def main(sets: Path, children: Path | None = None) -> None:
    if children:
        write_children(children, sets / "tune-children")
    tuning_speakers = list(table(sets / "train/spk2utt"))[::6]
    others = [path for key, path in table(sets / "train/wav.scp").items() if key.split("-")[0] not in tuning_speakers]
    tuning: dict[str, Degrade] = {
        "clean": lambda x, _: x,
        "white10": added(coloured(0), 10),
        "pink5": added(coloured(1), 5),
        "surge10": added(surging, 10),
        "crowd10": added(crowd(others, 12), 10),
        "chords10": added(chords, 10),
        "band": channel(lambda x: band(x, 10, [350, 3200], "bandpass")),
        "tilt": channel(lambda x: band(x, 1, [900, 2500], "bandpass"), 25),
        "hall": channel(echoes(0.4, 3)),
        "small": lambda x, _: signal.resample_poly(x, 4, 5),  # a vocal tract four fifths as long
    }
    unseen: dict[str, Degrade] = {
        "engine10": added(engine, 10),
        "clatter10": added(clatter, 10),
        "hiss10": added(hiss, 10),
        "rumble0": added(coloured(2), 0),
        "talkers15": added(crowd(others, 3), 15),
        "mulaw": channel(narrowband_line, 40),
        "muffled": channel(lambda x: band(x, 3, 1500, "lowpass")),
        "overdriven": channel(lambda x: np.tanh(band(x, 2, 500, "highpass") / x.std())),
        "office": channel(echoes(0.25, 0), 20),
    }
    for name, degrade in tuning.items():
        write_set(sets / "train", tuning_speakers, sets / f"tune-{name}", degrade)
    for name, degrade in unseen.items():
        write_set(sets / "clean", list(table(sets / "clean/spk2utt")), sets / f"unseen-{name}", degrade)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*(Path(word).resolve() for word in sys.argv[1:]))
