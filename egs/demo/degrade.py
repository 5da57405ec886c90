"""Write the demo's data directory: one real sentence under three mismatches, and the same as clean.wav.

Usage: degrade.py DATA_DIR
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import soundfile

from egs.an4.local.degrade import RATE, added, band, channel, chords, read, surging

CONDITIONS = {
    "noise": added(surging, 5),
    "music": added(chords, 5),
    "telephone": channel(lambda x: band(x, 6, [300, 3400], "bandpass")),
}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    clean = read(next(Path(__file__).with_name("speech").glob("*.flac")))
    signals = {"clean": clean} | {name: each(clean, np.random.default_rng(0)) for name, each in CONDITIONS.items()}
    for name, samples in signals.items():
        soundfile.write(folder / f"{name}.wav", samples / 32768, RATE)
    (folder / "wav.scp").write_text("".join(f"{name} {folder / name}.wav\n" for name in CONDITIONS))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).absolute())
