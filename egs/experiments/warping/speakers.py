"""A set's speakers, as the experiments on warping use them."""

from __future__ import annotations

from pathlib import Path

import kaldi_robust as kr
from kaldi_robust.arrays import Array
from kaldi_robust.io.tables.maps import read_script, read_spk2utt

BPT = kr.Mfcc(use_energy=False, warp_type="bpt")
Signals = dict[str, Array]


def read_speakers(data: Path, first_pass: str) -> tuple[dict[str, Signals], dict[str, Array]]:
    """Each speaker's samples by utterance, and the alignments of them all, from a table of lists of one."""
    files = read_script(str(data / "wav.scp"))
    speakers = {
        speaker: {key: kr.read_audio(files[key])[0] for key in keys}
        for speaker, keys in read_spk2utt(f"ark:{data}/spk2utt").items()
    }
    return speakers, {key.removesuffix("-1"): path for key, path in kr.read_alignments(first_pass).items()}
