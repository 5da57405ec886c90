"""Advancing many live streams in one call."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError


def process_streams(streams: Iterable[Any], chunks: Iterable[ArrayLike]) -> list[Array | InputError]:
    """Give each stream its chunk, and return the list of what their `process` would have returned.

    Streams of the estimator that have the same kind, rate and weights share each pass over those, which is much
    faster. The list may differ from call to call, and chunks may have any lengths. If a chunk is refused, its place
    in the result holds the `InputError`, and its stream goes on as if it had not come. Threads may each advance
    streams of their own.

    >>> calls = [kr.EnhanceStream(16000) for _ in range(3)]
    >>> [len(output) for output in kr.process_streams(calls, [samples[:3200], samples[:320], samples[:0]])]
    [2240, 0, 0]
    """
    streams, chunks = list(streams), list(chunks)
    if len(streams) != len(chunks):
        raise OptionError(
            f"there are {len(streams)} streams but {len(chunks)} chunks; give each one, if only an empty one"
        )
    if len(set(map(id, streams))) < len(streams):
        raise OptionError("a stream is in the list twice; join its chunks")
    if strays := [stream for stream in streams if not hasattr(stream, "process")]:
        raise OptionError(f"{strays[0]!r:.40} is not a stream")
    results: list[Any] = [None] * len(streams)
    groups = defaultdict[Hashable, list[int]](list)
    for index, stream in enumerate(streams):
        try:
            if company := getattr(stream, "_company", None):
                chunks[index] = stream._checked(chunks[index])
                groups[company].append(index)
            else:
                results[index] = stream.process(chunks[index])
        except InputError as error:
            results[index] = error
        except (TypeError, ValueError) as error:  # from NumPy, for something that is no array at all
            results[index] = InputError(f"the chunk is not an array of samples ({error})")
    for members in groups.values():
        outputs = streams[members[0]]._advance([streams[n] for n in members], [chunks[n] for n in members])
        for index, output in zip(members, outputs, strict=True):
            results[index] = output
    return results
