"""HTK's feature format, as Kaldi's `--output-format=htk` writes it."""

from __future__ import annotations

import struct
from typing import NamedTuple

from kaldi_robust.arrays import Array
from kaldi_robust.errors import OptionError
from kaldi_robust.io.sinks import Sink

MFCC, FBANK, USER, PLP = 0o6, 0o7, 0o11, 0o13
WITH_ENERGY, WITH_C0 = 0o100, 0o20000


class HtkFormat(NamedTuple):
    """The header fields that describe a kind of feature."""

    kind: int
    frame_shift: float
    """In milliseconds."""

    def write(self, sink: Sink, feats: Array, binary: bool) -> None:
        frames, dim = feats.shape
        period = round(self.frame_shift * 1e4)
        if not binary or 4 * dim >= 1 << 15 or period >= 1 << 31:
            raise OptionError("HTK's format is binary, with under 8192 columns and shifts under 214 s; use Kaldi's")
        sink.write(struct.pack(">iihH", frames, period, 4 * dim if frames else 0, self.kind))
        sink.write(feats.astype(">f4").tobytes())
