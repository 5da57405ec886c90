"""Tables of warps. One parameter is stored as a number, as in Kaldi's spk2warp, and two as a vector."""

from __future__ import annotations

import numpy as np

from kaldi_robust.dsp.warping import Warp, as_warp
from kaldi_robust.errors import InputError
from kaldi_robust.io.sinks import Sink
from kaldi_robust.io.sources import Source
from kaldi_robust.io.tables.maps import KeyMap, read_values
from kaldi_robust.io.tables.matrices import BINARY_MARK, read_array, read_number, write_array, write_number
from kaldi_robust.io.text import parse_number


def write_warp(sink: Sink, warp: Warp, binary: bool) -> None:
    """Write one entry."""
    if len(warp) == 1:
        write_number(sink, warp[0], binary)
    else:
        write_array(sink, np.array(warp, np.float64), binary)


def _parse(text: str) -> list[float]:
    """The numbers of a warp that is written as `0.1 1.05`, `0.1,1.05` or `[ 0.1 1.05 ]`."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    words = text.replace(", ", " ").split()
    if len(words) == 1:
        words = words[0].split(",")
    return [parse_number(word) for word in words]


def _read_entry(source: Source) -> list[float]:
    head = source.peek(3)
    if not head.startswith(BINARY_MARK):
        return _parse(source.readline().decode(errors="replace"))
    if not head[2:].isalpha():  # a vector has the letters of its type there, and a number its width
        return [read_number(source)]
    values = read_array(source)
    if values.size > 2:
        raise InputError(f"an entry of shape {values.shape} is not a warp; check that this is the right file")
    return [float(value) for value in values.flat]


def read_warps(rspecifier: str, warp_type: str) -> KeyMap[Warp]:
    """The checked warp of each key. A bad one is an error with its place."""
    return read_values(
        rspecifier,
        lambda line: as_warp(warp_type, _parse(line.rest())),
        lambda source: as_warp(warp_type, _read_entry(source)),
    )
