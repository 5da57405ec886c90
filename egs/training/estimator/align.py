"""Label each frame of a part of LibriSpeech with its phone and the third of it, for the listener to learn from.

It needs pocketsphinx. An utterance with a word that the aligner's dictionary lacks gets no labels.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import soundfile
from pocketsphinx import Decoder


def aligned_states(decoder: Decoder, samples: np.ndarray, text: str) -> list[tuple[str, int]]:
    """The name and length of each state. The first pass finds the words, the second their states."""
    for prepare in (lambda: decoder.set_align_text(text), decoder.set_alignment):
        prepare()
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
    phones = (phone for word in decoder.get_alignment() for phone in word)
    return [(f"{phone.name}{i}", state.duration) for phone in phones for i, state in enumerate(phone)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("librispeech", type=Path, help="a folder of speakers")
    parser.add_argument("labels", type=Path, help="an .npz file to write, with an array for each utterance")
    arguments = parser.parse_args()
    decoder, classes, labels, count = Decoder(lm=None, bestpath=False, loglevel="FATAL"), {}, {}, 0
    for transcripts in sorted(arguments.librispeech.rglob("*.trans.txt")):
        for line in transcripts.read_text().splitlines():
            (key, text), count = line.split(" ", 1), count + 1
            samples = soundfile.read(transcripts.with_name(f"{key}.flac"), dtype="int16")[0]
            try:
                states = aligned_states(decoder, samples, text.lower())
            except RuntimeError:
                continue
            numbers = [classes.setdefault(name, len(classes)) for name, _ in states]
            labels[key] = np.repeat(np.array(numbers, np.uint8), [length for _, length in states])
    np.savez_compressed(arguments.labels, **labels)
    print(f"{len(classes)} classes; {len(labels)} of {count} utterances have labels")


if __name__ == "__main__":
    main()
