"""The yardstick's speakers, as the experiments on warping use them."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Protocol

import kaldi_robust as kr
from kaldi_robust.arrays import Array
from kaldi_robust.io.tables.alignments import read_alignments
from kaldi_robust.io.tables.maps import read_script, read_spk2utt

BPT = kr.Mfcc(use_energy=False, warp_type="bpt")
Signals = dict[str, Array]


class Places(Protocol):
    """Where the yardstick is."""

    sets: Path
    yardstick: Path


def model_folder(arguments: Places) -> Path:
    return Path(arguments.yardstick, "data/kaldi/cmn")


def load_set(arguments: Places, name: str) -> tuple[dict[str, Signals], dict[str, Array]]:
    """Each speaker's samples by utterance, and the first-pass alignments of them all."""
    files = read_script(str(arguments.sets / name / "wav.scp"))
    speakers = {
        speaker: {key: kr.read_audio(files[key])[0] for key in keys}
        for speaker, keys in read_spk2utt(f"ark:{arguments.sets / name}/spk2utt").items()
    }
    archive = shlex.quote(str(model_folder(arguments) / f"first_pass_{name}.ali.gz"))
    return speakers, read_alignments(f"ark:gunzip -c {archive} |")
