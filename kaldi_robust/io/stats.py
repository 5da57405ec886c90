"""Statistics files. One form serves a whole file and an entry of a table, in binary and in text:

    <RobustStats> {"kind": "heq", "version": 1, "settings": {}, "arrays": ["ranks", "quantiles"]}

That line, preceded by Kaldi's binary mark if binary, is followed by one Kaldi matrix or vector per array.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from kaldi_robust.errors import InputError
from kaldi_robust.io.sinks import Sink
from kaldi_robust.io.sources import Source
from kaldi_robust.io.tables.matrices import BINARY_MARK, read_array, write_array
from kaldi_robust.record import Record, Storable

S = TypeVar("S", bound=Storable)
_TOKEN = b"<RobustStats> "
_FIELDS = {"kind": str, "version": int, "settings": dict, "arrays": list}


def write_stats(sink: Sink, stats: Storable, binary: bool) -> None:
    """Write statistics. Text keeps every digit, so both forms give the same results."""
    record = stats.to_record()
    header = {
        "kind": stats.KIND,
        "version": stats.VERSION,
        "settings": dict(record.settings),
        "arrays": [*record.arrays],
    }
    if binary:
        sink.write(BINARY_MARK)
    sink.write(_TOKEN + json.dumps(header).encode() + b"\n")
    for array in record.arrays.values():
        write_array(sink, array if binary else array.astype(np.float64), binary, exact=True)


def _read_header(source: Source) -> dict[str, Any]:
    if source.peek(2) == BINARY_MARK:
        source.read(2)
    token = source.read(len(_TOKEN))
    if token != _TOKEN:
        raise InputError(
            f"found {token!r} instead of kaldi-robust statistics; check the file, and give a table as 'ark:' or 'scp:'"
        )
    try:
        header = json.loads(source.readline())
        if all(type(header[name]) is kind for name, kind in _FIELDS.items()):
            return {**header, "arrays": [*map(str, header["arrays"])]}
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise InputError("the header of the statistics is damaged; compute them again")


def read_stats(source: Source, kinds: Sequence[type[S]]) -> S:
    """The next statistics, which must be of one of `kinds`."""
    header = _read_header(source)
    kind = next((kind for kind in kinds if header["kind"] == kind.KIND), None)
    if kind is None:
        wanted = " or ".join(f"'{kind.KIND}'" for kind in kinds)
        raise InputError(f"these are '{header['kind']}' statistics, but {wanted} ones are needed; check the file")
    if not 1 <= header["version"] <= kind.VERSION:
        raise InputError(
            f"the statistics have format version {header['version']}, but this release reads up to "
            f"{kind.VERSION}; upgrade kaldi-robust"
        )
    arrays = {name: read_array(source, np.float64) for name in header["arrays"]}
    try:
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise InputError("they include NaN or infinity")
        with np.errstate(over="raise"):
            return kind.from_record(Record(arrays, header["settings"]), header["version"])
    except KeyError as error:
        raise InputError(f"the statistics lack {error}; compute them again") from None
    except (ValueError, TypeError, FloatingPointError, RecursionError) as error:
        raise InputError(f"the statistics are damaged: {error}; compute them again") from None
