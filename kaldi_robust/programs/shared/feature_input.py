"""The feature input that the filters share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from kaldi_robust.arrays import Array
from kaldi_robust.cli.job import Job
from kaldi_robust.errors import InputError
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.options import Options, option
from kaldi_robust.papers.matching import AMPLE_TRAINING_FRAMES, MismatchError, OpeningCheck
from kaldi_robust.papers.traits import Traits


@dataclass(frozen=True, kw_only=True)
class DeltaOptions(Options):
    """The option of the filters that can work on deltas without Kaldi's `add-deltas` before them."""

    add_deltas: bool = option(False, "First append deltas and double deltas, as add-deltas does by default")


class _Fatal(Exception):
    """Carries a mismatch through the loop over utterances, where an `InputError` would only skip one."""


@contextmanager
def as_fatal(key: str) -> Iterator[None]:
    """Within the block, which works on that utterance or speaker, a mismatch ends the job."""
    try:
        yield
    except MismatchError as error:
        raise _Fatal(f"at {key}: {error}") from None


@contextmanager
def mismatches_reported() -> Iterator[None]:
    """Outside the loop, what `as_fatal` raised becomes the job's one error. It decorates a program's `run`."""
    try:
        yield
    except _Fatal as error:
        raise InputError(str(error)) from None


def warn_of_few_frames(job: Job, frames: int, what: str) -> None:
    """Say so if what stands for the training data comes from little of it."""
    if frames < AMPLE_TRAINING_FRAMES:
        job.log.warning(f"Only {frames} frames went into {what}; use {AMPLE_TRAINING_FRAMES} or more for best results")


def _require_no_deltas(block: Array) -> None:
    if Traits.of([block], block.shape[1]).has_deltas:
        raise MismatchError(
            f"the {block.shape[1]} dimensions of the features include deltas already; drop --add-deltas"
        )


class FeatureInput:
    """Checks each matrix of a table: finite, and as wide as the first. One bad matrix then spoils no other."""

    def __init__(self, deltas: bool = False) -> None:
        self._deltas = deltas
        self._dim: int | None = None
        self._check = OpeningCheck(_require_no_deltas)

    def __call__(self, key: str, matrix: Array) -> Array:
        feats = as_feats(matrix, self._dim, "earlier ones")
        if feats.size:
            self._dim = feats.shape[1]
        if not self._deltas:
            return feats
        with as_fatal(key):
            self._check(feats)
        return add_deltas(feats)
