"""Other libraries as whole programs. Usage: peers.py LIBRARY WAV_SCP ARCHIVE

Each gives an 80-bin filter bank with a Hamming window and no dither, the one setting that they all share.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import kaldiio
import numpy as np

Extract = Callable[[Any], Any]
OPTIONS = ["--num-mel-bins=80", "--dither=0", "--window-type=hamming"]


def _asrfront() -> Extract:
    from asrfront.sensevoice import fbank

    return lambda samples: fbank(samples, n_mels=80, lfr_m=1, lfr_n=1, dither=0)


def _floor() -> Extract:
    """No computation: what reading the audio and writing the archive cost in Python."""
    return lambda samples: np.zeros((max(0, (len(samples) - 400) // 160 + 1), 80), np.float32)


PEERS = {"asrfront": _asrfront, "floor": _floor}


def read_samples(path: str) -> Any:
    """The least that a WAV reader can do, so that no peer is held back by its input."""
    data = Path(path).read_bytes()
    return np.frombuffer(data, np.int16, offset=data.index(b"data") + 8)


def main(library: str, wav_scp: str, archive: str) -> None:
    extract = PEERS[library]()
    with open(wav_scp) as lines, open(archive, "wb") as output:
        for line in lines:
            key, path = line.strip().split(None, 1)
            kaldiio.save_ark(output, {key: extract(read_samples(path))})


if __name__ == "__main__":
    main(*sys.argv[1:])
