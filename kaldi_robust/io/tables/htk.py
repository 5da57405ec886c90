"""HTK's feature format, as Kaldi's `--output-format=htk` writes it."""

from __future__ import annotations

import struct
from typing import NamedTuple

from kaldi_robust.arrays import Array
from kaldi_robust.errors import OptionError
from kaldi_robust.io.sinks import Sink

# HTK's codes for the kinds of parameter, and the qualifiers that are added to them.
MFCC = 0o6
FBANK = 0o7
USER = 0o11
PLP = 0o13
WITH_ENERGY = 0o100
WITH_C0 = 0o20000

_TICKS_PER_MILLISECOND = 1e4


class HtkFormat(NamedTuple):
    """The header fields that describe a kind of feature."""

    kind: int
    frame_shift: float
    """The time between frames, in milliseconds."""

    def write(self, sink: Sink, feats: Array, binary: bool) -> None:
        frames, dim = feats.shape
        period = round(self.frame_shift * _TICKS_PER_MILLISECOND)
        frame_bytes = 4 * dim
        if not binary or frame_bytes >= 1 << 15 or period >= 1 << 31:
            raise OptionError("HTK's format is binary, with under 8192 columns and shifts under 214 s; use Kaldi's")
        sink.write(struct.pack(">iihH", frames, period, frame_bytes if frames else 0, self.kind))
        sink.write(feats.astype(">f4").tobytes())
