"""Label each frame of a part of LibriSpeech with its phone and the third of it, for the phone classifier.

An utterance with a word that the aligner's dictionary lacks gets no labels. The built-in classifier learnt from
train-clean-5 (openslr.org/31). With that unpacked:

    pip install pocketsphinx
    python egs/training/estimator/align.py LibriSpeech/train-clean-5 labels.npz
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile

if TYPE_CHECKING:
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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("librispeech", type=Path, help="a folder of speakers")
    parser.add_argument("labels", type=Path, help="an .npz file to write, with an array for each utterance")
    arguments = parser.parse_args()
    from pocketsphinx import Decoder

    decoder = Decoder(lm=None, bestpath=False, loglevel="FATAL")
    classes: dict[str, int] = {}
    labels = {}
    count = 0
    for transcripts in sorted(arguments.librispeech.rglob("*.trans.txt")):
        for line in transcripts.read_text().splitlines():
            count += 1
            key, text = line.split(" ", 1)
            samples, _ = soundfile.read(transcripts.with_name(f"{key}.flac"), dtype="int16")
            try:
                states = aligned_states(decoder, samples, text.lower())
            except RuntimeError:
                continue
            for name, _ in states:
                classes.setdefault(name, len(classes))
            numbers = np.array([classes[name] for name, _ in states], np.uint8)
            labels[key] = np.repeat(numbers, [frames for _, frames in states])
    np.savez_compressed(arguments.labels, **labels)
    print(f"{len(classes)} classes; {len(labels)} of {count} utterances have labels")


if __name__ == "__main__":
    main()
