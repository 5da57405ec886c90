"""What all statistics share: their form on the way to and from a file, and how many of them are merged."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, ClassVar, Protocol, TypeVar

from numpy.typing import NDArray

from kaldi_robust.errors import InputError
from kaldi_robust.options import flag, spell

Settings = Mapping[str, bool | int | float | str]
T = TypeVar("T")
S = TypeVar("S", bound="Storable")


@dataclass(frozen=True)
class Record:
    """Named float vectors and matrices, and the settings that they depend on."""

    arrays: Mapping[str, NDArray[Any]]
    settings: Settings = field(default_factory=dict)


class Storable(Protocol):
    """Statistics that can be saved. `VERSION` rises whenever the record's meaning changes."""

    KIND: ClassVar[str]
    VERSION: ClassVar[int]

    def to_record(self) -> Record:
        """The record in the current version."""

    @classmethod
    def from_record(cls: type[S], record: Record, version: int) -> S:
        """Check and load a record of any version up to `VERSION`."""


class Merger:
    """Merges a stream of statistics that have a `merge` method, in bounded memory.

    Parts meet in a balanced tree, as the digits of a binary counter do. Merging each into one running total
    would round that total once per part, and approximate statistics would drift.
    """

    def __init__(self) -> None:
        self._parts: list[Any] = []
        self.count = 0

    def add(self, stats: Any) -> None:
        self.count += 1
        carries = (self.count & -self.count).bit_length() - 1  # the zeros at the end of the count, in binary
        for _ in range(carries):
            stats = self._parts.pop().merge(stats)
        self._parts.append(stats)

    def total(self) -> Any:
        """All that was added, which must be something."""
        return reduce(lambda later, earlier: earlier.merge(later), reversed(self._parts))


def pool(parts: Iterable[T], if_empty: str = "there are no statistics to merge") -> T:
    """Merge a stream of statistics. Without any, `if_empty` is the error."""
    merger = Merger()
    for part in parts:
        merger.add(part)
    if not merger.count:
        raise InputError(if_empty)
    return merger.total()


def batches(items: Iterable[T], size_of: Callable[[T], int], least: int) -> Iterator[list[T]]:
    """Lists of the items that each reach that size, and then the rest. They bound the memory of an estimate."""
    batch = []
    size = 0
    for item in items:
        batch.append(item)
        size += size_of(item)
        if size >= least:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def require_same_settings(stored: Settings, wanted: Settings, what: str) -> None:
    """Refuse statistics that were made with other settings, naming the first that differs."""
    for name, value in wanted.items():
        if stored.get(name) != value:
            raise InputError(
                f"{what} were made with {flag(name)}={spell(stored.get(name))}, but {flag(name)}={spell(value)} "
                "is in use; use the same value for both"
            )
