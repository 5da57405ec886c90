"""The interface of everything that takes its input in chunks, and advancing many such streams in one call."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError

_FINISHED = "the stream is finished; call restart() for another utterance"


class Stream(ABC):
    """One source of samples or frames. Each utterance is any number of `process`, then `finish`, then `restart`.

    A subclass gives `_checked`, `_step` and `_end`, and a `process` that calls `_process` and says what a chunk is.
    If several of its streams can share work, it also gives `_batch_key` and `_step_together`.
    """

    _RESTARTS_ITSELF: ClassVar[bool] = False
    """Whether `finish` includes `restart`. If not, a chunk that comes between the two is refused."""

    _batch_key: Hashable = None
    """Streams of one class that have the same key, other than None, go through `_step_together`."""

    _finished = False

    @abstractmethod
    def process(self, chunk: ArrayLike, /) -> Array:
        """Take more input, and return the output that is ready. A chunk that is refused changes nothing."""

    def finish(self) -> Array:
        """End the utterance, and return the output that is left."""
        if self._finished:
            raise InputError(_FINISHED)
        self._finished = not self._RESTARTS_ITSELF
        return self._end()

    def restart(self) -> None:
        """Start the next utterance of the same source. Output that `finish` has not returned is dropped."""
        if not self._finished:
            self.finish()
        self._finished = False

    @abstractmethod
    def _checked(self, chunk: ArrayLike) -> Array:
        """The chunk as `_step` takes it, or an `InputError`."""

    @abstractmethod
    def _step(self, chunk: Array) -> Array:
        """The output that a checked chunk completes."""

    @abstractmethod
    def _end(self) -> Array:
        """The output that is left at the end of an utterance."""

    @classmethod
    def _step_together(cls, streams: Sequence[Any], chunks: Sequence[Array]) -> list[Array]:
        """What `_step` gives for each stream and its chunk."""
        return [stream._step(chunk) for stream, chunk in zip(streams, chunks, strict=True)]

    def _process(self, chunk: ArrayLike) -> Array:
        if self._finished:
            raise InputError(_FINISHED)
        return self._step(self._checked(chunk))


def _check_lists(streams: Sequence[object], chunks: Sequence[object]) -> None:
    if len(streams) != len(chunks):
        raise OptionError(
            f"there are {len(streams)} streams but {len(chunks)} chunks; give each one, if only an empty one"
        )
    if len(set(map(id, streams))) < len(streams):
        raise OptionError("a stream is in the list twice; join its chunks")
    for stream in streams:
        if not isinstance(stream, Stream):
            raise OptionError(f"{stream!r:.40} is not a stream")


def process_streams(streams: Iterable[Stream], chunks: Iterable[ArrayLike]) -> list[Array | InputError]:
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
    _check_lists(streams, chunks)
    results: list[Any] = [None] * len(streams)
    batches: dict[Hashable, dict[int, Array]] = defaultdict(dict)  # the checked chunks, by their place in the list
    for index, stream in enumerate(streams):
        try:
            if stream._finished:
                raise InputError(_FINISHED)
            chunk = stream._checked(chunks[index])
            if stream._batch_key is None:
                results[index] = stream._step(chunk)
            else:
                batches[type(stream), stream._batch_key][index] = chunk
        except InputError as error:
            results[index] = error
        except (TypeError, ValueError) as error:  # from NumPy, for something that is no array at all
            results[index] = InputError(f"the chunk is not an array of samples ({error})")
    for batch in batches.values():
        members = [streams[index] for index in batch]
        outputs = members[0]._step_together(members, list(batch.values()))
        for index, output in zip(batch, outputs, strict=True):
            results[index] = output
    return results
