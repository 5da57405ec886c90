"""The clean statistics that ship with the package, estimated from Carnegie Mellon University's AN4."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from kaldi_robust.io.files import load_stats
from kaldi_robust.record import Storable

S = TypeVar("S", bound=Storable)
FOLDER = Path(__file__).parent


@cache
def _load(name: str, kind: Any) -> Any:
    """This stands apart from `builtin_stats`, whose types `cache` would hide."""
    return load_stats(FOLDER / f"{name}.stats", kind)


def builtin_stats(name: str, kind: type[S]) -> S:
    """The statistics in `NAME.stats` below this folder. The scripts in `egs/training/statistics` write them."""
    return _load(name, kind)
