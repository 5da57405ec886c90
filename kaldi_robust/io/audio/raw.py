"""Samples with no header, as telephone systems stream them."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array


class RawFormat(NamedTuple):
    """An encoding of single samples. Decoded, they are int16 of shape (samples,)."""

    width: int
    """The bytes of a sample."""
    decode: Callable[[bytes], Array]
    encode: Callable[[Array], bytes]


class _Tables(NamedTuple):
    samples: Array
    """The sample of each of the 256 codes."""
    codes: Array
    """The code of each sample, whose bits are the index as uint16."""


@cache
def _tables(subtype: str) -> _Tables:
    """The look-up tables of a law of G.711, as libsndfile has it."""
    import soundfile

    form = {"samplerate": 8000, "format": "RAW", "subtype": subtype}
    every_code = io.BytesIO(bytes(range(256)))
    samples, _ = soundfile.read(every_code, dtype="int16", channels=1, **form)
    every_sample = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    codes = io.BytesIO()
    soundfile.write(codes, np.maximum(every_sample, -32767), **form)
    return _Tables(samples, np.frombuffer(codes.getvalue(), np.uint8))


def _companded(subtype: str) -> RawFormat:
    return RawFormat(
        width=1,
        decode=lambda data: _tables(subtype).samples[np.frombuffer(data, np.uint8)],
        encode=lambda samples: _tables(subtype).codes[samples.view(np.uint16)].tobytes(),
    )


RAW_FORMATS = {
    "s16": RawFormat(
        width=2,
        decode=lambda data: np.frombuffer(data, "<i2").astype(np.int16),
        encode=lambda samples: samples.astype("<i2").tobytes(),
    ),
    "mulaw": _companded("ULAW"),
    "alaw": _companded("ALAW"),
}
