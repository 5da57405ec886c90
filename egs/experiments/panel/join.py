"""Write a data directory in which each speaker's utterances are joined into recordings of up to 30 s.

Whisper spends as long on a short utterance as on 30 s, so this makes a large one affordable.

Usage: python -m egs.experiments.panel.join SET OUT
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import soundfile

from egs.an4.local.degrade import RATE, read, table

MOST_SAMPLES = 30 * RATE


def main(source: Path, out: Path) -> None:
    audio, texts = {key: read(path) for key, path in table(source / "wav.scp").items()}, table(source / "text")
    groups: list[list[str]] = []
    for keys in table(source / "spk2utt").values():
        groups.append([])
        for key in keys.split():
            if groups[-1] and sum(len(audio[each]) for each in [*groups[-1], key]) > MOST_SAMPLES:
                groups.append([])
            groups[-1].append(key)
    out.mkdir(parents=True, exist_ok=True)
    for keys in groups:
        soundfile.write(out / f"{keys[0]}.wav", np.concatenate([audio[key] for key in keys]).astype(np.int16), RATE)
    (out / "wav.scp").write_text("".join(f"{keys[0]} {out / keys[0]}.wav\n" for keys in groups))
    (out / "text").write_text("".join(f"{keys[0]} {' '.join(map(texts.get, keys))}\n" for keys in groups))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*(Path(word).absolute() for word in sys.argv[1:]))
