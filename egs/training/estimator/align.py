"""Label each frame of a bank of LibriSpeech with its phone and the third of it, for the listener to learn from.

Usage: align.py SOURCES BANKS [BANK]      (needs pocketsphinx; BANK is librispeech unless given)

An utterance with a word that the aligner's dictionary lacks gets no labels.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from corpus import Bank, audio_files
from pocketsphinx import Decoder

SHIFT = 160
UNLABELLED = -1


def aligned_states(decoder: Decoder, samples: np.ndarray, text: str) -> list[tuple[str, int, int]]:
    """The name, first frame and length of each state. The first pass finds the words, the second their states."""
    for prepare in (lambda: decoder.set_align_text(text), decoder.set_alignment):
        prepare()
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
    phones = (phone for word in decoder.get_alignment() for phone in word)
    return [(f"{phone.name}{i}", state.start, state.duration) for phone in phones for i, state in enumerate(phone)]


def main(sources: str, banks: str, name: str = "librispeech") -> None:
    bank, texts = Bank(Path(banks, f"speech-{name}.npz")), {}
    for folder in {file.parent for file in audio_files(Path(sources, "speech", name))}:
        for path in folder.glob("*.trans.txt"):
            texts.update(line.split(" ", 1) for line in path.read_text().splitlines())
    decoder, classes = Decoder(lm=None, bestpath=False, loglevel="FATAL"), {}
    labels = np.full(bank.ends[-1] // SHIFT + 1, UNLABELLED, np.int16)
    for index, file in enumerate(bank.names):
        try:
            states = aligned_states(decoder, bank[index], texts[Path(file).stem].lower())
        except RuntimeError:
            continue
        first = round(bank.starts[index] / SHIFT)
        for state, start, length in states:
            labels[first + start : first + start + length] = classes.setdefault(state, len(classes))
    np.save(Path(banks, f"labels-{name}.npy"), labels)
    print(f"{len(classes)} classes; {np.mean(labels != UNLABELLED):.0%} of the frames have a label")


if __name__ == "__main__":
    if not 3 <= len(sys.argv) <= 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
