"""What the tests of corpora share: small recordings, and Kaldi's rules for a data directory."""

import os
from collections import defaultdict
from pathlib import Path

import numpy as np

from kaldi_robust.corpus.ledger import WORK
from tests.support import read_sentence, wav_bytes

WORDS = read_sentence()[8000:32000]
"""A second and a half of speech."""


def call_of_two(words=WORDS):
    pause = len(words) + 8000
    return np.c_[np.pad(words, (0, pause)), np.pad(words, (pause, 0))]


def write_files(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        content = wav_bytes(content) if isinstance(content, np.ndarray) else os.fsencode(content)
        Path(name).write_bytes(content)


def contents(folder):
    """All that is below a folder, but for the ledger."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file() and WORK not in path.parts)
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def lines(path):
    """The rest of each line by its key, split as Kaldi splits them."""
    rows = [line.split(None, 1) for line in Path(path).read_bytes().split(b"\n")[:-1]]
    return {os.fsdecode(key): os.fsdecode(b"".join(rest).strip()) for key, *rest in rows}


def assert_in_kaldis_order(speakers):
    """By key, and by speaker too."""
    pairs = [(os.fsencode(speaker), os.fsencode(key)) for key, speaker in speakers.items()]
    assert pairs == sorted(pairs) == sorted(pairs, key=lambda pair: pair[1])
    assert all(key and min(key) > 32 and not {127, 255} & set(key) for _, key in pairs)


def assert_valid(folder):
    """The rules of utils/validate_data_dir.sh."""
    folder = Path(folder)
    speakers = lines(folder / "utt2spk")
    assert speakers
    assert_in_kaldis_order(speakers)
    groups = defaultdict(list)
    for key, speaker in speakers.items():
        groups[speaker].append(key)
    assert lines(folder / "spk2utt") == {speaker: " ".join(keys) for speaker, keys in groups.items()}
    recordings = list(speakers)
    if (folder / "segments").exists():
        rows = [row.split(" ") for row in lines(folder / "segments").values()]
        assert all(float(start) < float(end) for _, start, end in rows)
        recordings = sorted({row[0] for row in rows}, key=os.fsencode)
    subjects = {
        "utt2* text segments feats.scp vad.scp": list(speakers),
        "spk2* cmvn.scp": list(groups),
        "reco2* wav.scp": recordings,
    }
    for patterns, keys in subjects.items():
        for path in (path for pattern in patterns.split() for path in folder.glob(pattern)):
            assert list(lines(path)) == keys and path.read_bytes().count(b"\n") == len(keys), path
    assert (folder / "wav.scp").exists()
