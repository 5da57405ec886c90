"""Samples with no header, as telephone systems stream them."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array


class RawFormat(NamedTuple):
    width: int
    """The bytes of a sample."""
    decode: Callable[[bytes], Array]
    encode: Callable[[Array], bytes]
    """Both take or give int16."""


@cache
def _tables(subtype: str) -> tuple[Array, Array]:
    """Of G.711, from libsndfile: each code's sample, and the code of each sample, by its bits."""
    import soundfile

    form = {"samplerate": 8000, "format": "RAW", "subtype": subtype}
    samples = soundfile.read(io.BytesIO(bytes(range(256))), dtype="int16", channels=1, **form)[0]
    soundfile.write(
        codes := io.BytesIO(), np.maximum(np.arange(1 << 16, dtype=np.uint16).view(np.int16), -32767), **form
    )
    return samples, np.frombuffer(codes.getvalue(), np.uint8)


def _companded(subtype: str) -> RawFormat:
    return RawFormat(
        1,
        lambda data: _tables(subtype)[0][np.frombuffer(data, np.uint8)],
        lambda samples: _tables(subtype)[1][samples.view(np.uint16)].tobytes(),
    )


RAW_FORMATS = {
    "s16": RawFormat(2, lambda data: np.frombuffer(data, "<i2").astype(np.int16), lambda x: x.astype("<i2").tobytes()),
    "mulaw": _companded("ULAW"),
    "alaw": _companded("ALAW"),
}
