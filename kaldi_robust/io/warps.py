"""Tables of warps. One parameter is stored as a number, as in Kaldi's spk2warp, and two as a vector."""

from __future__ import annotations

import io
import re

import numpy as np

from kaldi_robust.dsp.warping import Warp, as_warp
from kaldi_robust.errors import InputError
from kaldi_robust.io.maps import KeyMap, collect, read_script
from kaldi_robust.io.matrices import BINARY_MARK, read_array, read_number, write_array, write_number
from kaldi_robust.io.sinks import Sink
from kaldi_robust.io.sources import Source, open_input
from kaldi_robust.io.specifiers import parse_read_specifier
from kaldi_robust.io.tables import read_key, read_object
from kaldi_robust.io.text import lines_of, parse_number


def write_warp(sink: Sink, warp: Warp, binary: bool) -> None:
    """Write one entry."""
    if len(warp) == 1:
        write_number(sink, warp[0], binary)
    else:
        write_array(sink, np.array(warp, np.float64), binary)


def _parse(text: str) -> list[float]:
    """`0.1 1.05`, `0.1,1.05` or `[ 0.1 1.05 ]`."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    words = text.replace(", ", " ").split()
    return [parse_number(word) for word in (words[0].split(",") if len(words) == 1 else words)]


def _read_entry(source: Source) -> list[float]:
    head = source.peek(3)
    if not head.startswith(BINARY_MARK):
        return _parse(source.readline().decode(errors="replace"))
    if not head[2:].isalpha():
        return [read_number(source)]
    values = read_array(source)
    if values.size > 2:
        raise InputError(f"an entry of shape {values.shape} is not a warp; check that this is the right file")
    return [float(value) for value in values.flat]


def read_warps(rspecifier: str, warp_type: str) -> KeyMap[Warp]:
    """The checked warp of each key. A bad one is an error with its place."""
    specifier = parse_read_specifier(rspecifier)
    name = specifier.name
    entries: dict[str, list[float]] = {}
    if specifier.kind == "scp":
        entries = {key: read_object(place, _read_entry) for key, place in read_script(name).items()}
    else:
        with open_input(name) as stream:
            data = stream.read()
        source = Source(io.BytesIO(data), name)
        if not re.match(rb"[^\0\s]+ \0B", data):
            return collect(name, lines_of(source), lambda line: as_warp(warp_type, _parse("".join(line.fields(1)[1:]))))
        while (key := read_key(source)) is not None:
            if key in entries:
                raise InputError(f"{name} repeats the key '{key}'; keep one of its entries")
            try:
                entries[key] = _read_entry(source)
            except InputError as error:
                raise InputError(f"{name}, entry '{key}': {error}") from None
    warps: KeyMap[Warp] = KeyMap(name)
    for key, values in entries.items():
        try:
            warps[key] = as_warp(warp_type, values)
        except InputError as error:
            raise InputError(f"{name}, entry '{key}': {error}") from None
    return warps
