"""What silence and speech looked like in training, as a few Gaussians each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.features.matrix import each_matrix
from kaldi_robust.models.gmm import AcousticModel, log_densities
from kaldi_robust.papers.channel.layout import Layout, without_digital_silence
from kaldi_robust.record import Record, batches, pool, require_same_settings

QUIET_SHARE = 0.1
"""Silence is found by content as this share of the frames: those with the least energy."""

MAX_GAUSSIANS = 16
"""Part of the stored format."""

_SILENCE_GAUSSIANS = 3
_SPEECH_GAUSSIANS = MAX_GAUSSIANS - _SILENCE_GAUSSIANS
_MODEL_SILENCE_SHARE = 0.25  # a model keeps no counts, so the share of silence in its training data is assumed
_BATCH_FRAMES = 1 << 15
_VARIANCE_FLOOR = 1e-2  # as a share of the variance of all that is clustered
_MFCC_DIM = 13

Gaussians = Array
"""One Gaussian to a row: its weight, its means, then its variances."""


def parts(gaussians: Gaussians) -> tuple[Array, Array, Array]:
    """The weights, means and variances."""
    dim = gaussians.shape[1] // 2
    return gaussians[:, 0], gaussians[:, 1 : 1 + dim], gaussians[:, 1 + dim :]


def pooled(gaussians: Gaussians) -> tuple[Array, Array]:
    """The mean and the variance of the whole mixture."""
    weights, means, variances = parts(gaussians)
    mean = weights @ means / weights.sum()
    return mean, weights @ (variances + (means - mean) ** 2) / weights.sum()


def _clustered(gaussians: Gaussians, count: int, statics: int) -> Gaussians:
    """At most `count` Gaussians with the same total weight, mean and variance.

    The widest cluster is split in turn. Each Gaussian then joins the cluster under which it is likeliest,
    judged by the static columns.
    """
    gaussians = gaussians[gaussians[:, 0] > 0]
    if len(gaussians) <= count:
        return gaussians
    weights, means, variances = parts(gaussians)
    spread = np.maximum(pooled(gaussians)[1][:statics], 1e-10)
    points = (means[:, :statics] - means[0, :statics]) / np.sqrt(spread)
    moments = np.hstack([np.ones((len(points), 1)), points, points**2 + variances[:, :statics] / spread])

    def fit(labels: Array) -> tuple[Array, Array, Array]:
        members = (labels == np.flatnonzero(np.bincount(labels))[:, None]) * weights
        sizes = members.sum(axis=1)
        centres, squares = np.hsplit(members @ moments[:, 1:] / sizes[:, None], 2)
        return sizes, centres, np.maximum(squares - centres**2, _VARIANCE_FLOOR)

    labels = np.zeros(len(points), np.int64)
    for _ in range(count - 1):
        sizes, centres, widths = fit(labels)
        divisible = np.bincount(labels)[np.unique(labels)] > 1
        widest = np.argmax(divisible * sizes * widths.sum(axis=1))
        axis = np.argmax(widths[widest] - 1e-6 * np.arange(statics))  # the first split is a tie, which energy wins
        labels[(labels == np.unique(labels)[widest]) & (points[:, axis] > centres[widest, axis])] = count
        for _ in range(4):
            _, centres, widths = fit(labels)
            labels = log_densities(moments, np.ones(len(centres)), centres, widths).argmax(axis=0)
    clusters = [gaussians[labels == label] for label in np.unique(labels)]
    return np.array([np.r_[cluster[:, 0].sum(), np.concatenate(pooled(cluster))] for cluster in clusters])


def _static_dim(dim: int, static_dim: int) -> int:
    if not static_dim:
        return _MFCC_DIM if dim in (2 * _MFCC_DIM, 3 * _MFCC_DIM, 4 * _MFCC_DIM) else dim
    if static_dim < 0 or dim % static_dim:
        raise OptionError(f"--static-dim={static_dim} does not divide the {dim} dimensions into statics and deltas")
    return static_dim


def _silence_pdfs(model: AcousticModel, phones: Sequence[int], states: Sequence[int] | None) -> set[int]:
    known = model.phones
    if not len(phones) or (states is not None and not len(states)):
        raise OptionError("silence needs at least one phone and one state; the phones are in lang/phones/silence.csl")
    if unknown := [phone for phone in phones if phone not in known]:
        gaps = "" if len(known) == known[-1] - known[0] + 1 else ", with gaps"
        raise InputError(
            f"--silence-phones has {unknown[0]}, but the model's phones run from {known[0]} to {known[-1]}{gaps}; "
            "take them from the phones/silence.csl that it was trained with"
        )
    present = sorted(set(model.transition_states[np.isin(model.transition_phones, phones)].tolist()))
    if unknown := [state for state in (() if states is None else states) if state not in present]:
        raise InputError(
            f"--states has {unknown[0]}, but the silence phones have the states {':'.join(map(str, present))}; "
            "choose among those"
        )
    chosen = present if states is None else states
    return {pdf for phone in phones for state in chosen for pdf in model.pdfs_of(phone, state)}


@dataclass(frozen=True, eq=False)
class SilenceStats:
    """The reference of channel equalisation. Make it with `estimate`, or with gmm-silence-stats.

    `mean` and `variance` are (dim,): the silence model of Lussier and Biem, "Channel Distortion Equalization for Robust
    Speech Recognition".

    >>> kr.SilenceStats.estimate([feats]).mean.shape
    (13,)
    """

    KIND: ClassVar[str] = "silence"
    VERSION: ClassVar[int] = 1

    silence: Gaussians
    speech: Gaussians
    """All that is not silence. Only the automatic choice of alpha uses it."""
    static_dim: int
    """The columns before the deltas."""

    @property
    def dim(self) -> int:
        """The number of feature dimensions."""
        return int(self.silence.shape[1] // 2)

    @property
    def mean(self) -> Array:
        """The mean of silence."""
        return pooled(self.silence)[0]

    @property
    def variance(self) -> Array:
        """The variance of silence."""
        return pooled(self.silence)[1]

    @property
    def gaussians(self) -> Gaussians:
        """The mixture of silence and speech."""
        return np.vstack([self.silence, self.speech])

    @cached_property
    def layout(self) -> Layout:
        """Where these features have their energy."""
        weights, means, _ = parts(self.gaussians)
        return Layout.of(means[:, : self.static_dim], weights)

    @classmethod
    def _summarizing(cls, silence: Gaussians, speech: Gaussians, statics: int) -> SilenceStats:
        return cls(
            _clustered(silence, _SILENCE_GAUSSIANS, statics), _clustered(speech, _SPEECH_GAUSSIANS, statics), statics
        )

    @classmethod
    def of_model(
        cls, model: AcousticModel, phones: Sequence[int], states: Sequence[int] | None = None, static_dim: int = 0
    ) -> SilenceStats:
        """Silence is the pdfs of those phones, in all their HMM states or in some. Each pdf counts alike."""
        silent = _silence_pdfs(model, phones, states)

        def gathered(pdfs: set[int], share: float) -> Gaussians:
            gmms = [model.pdfs[pdf] for pdf in sorted(pdfs)]
            rows = [
                np.c_[gmm.weights / gmm.weights.sum() * share / len(gmms), gmm.means, gmm.variances] for gmm in gmms
            ]
            return np.vstack([np.empty((0, 1 + 2 * model.dim)), *rows])

        return cls._summarizing(
            gathered(silent, _MODEL_SILENCE_SHARE),
            gathered(set(range(len(model.pdfs))) - silent, 1 - _MODEL_SILENCE_SHARE),
            _static_dim(model.dim, static_dim),
        )

    @classmethod
    def estimate(cls, matrices: Iterable[ArrayLike], *, static_dim: int = 0) -> SilenceStats:
        """From training utterances, in each of which the quietest tenth is silence. They may stream."""

        def summary(batch: list[Array]) -> SilenceStats | None:
            statics = _static_dim(batch[0].shape[1], static_dim)
            layout = Layout.of(np.concatenate(batch)[:, :statics].astype(np.float64))
            sounding = filter(len, (without_digital_silence(matrix, layout) for matrix in batch))
            rising = (matrix[np.argsort(layout.energies(matrix), kind="stable")] for matrix in sounding)
            if not (halves := [np.split(matrix, [max(1, round(QUIET_SHARE * len(matrix)))]) for matrix in rising]):
                return None
            classes = (np.concatenate(each) for each in zip(*halves, strict=True))
            silence, speech = (np.c_[np.ones(len(points)), points, np.zeros_like(points)] for points in classes)
            return cls._summarizing(silence, speech, statics)

        return pool(
            filter(None, map(summary, batches(each_matrix(matrices), len, _BATCH_FRAMES))),
            "there are no frames to find silence in; check that the audio is not empty or all zeros",
        )

    def merge(self, *others: SilenceStats) -> SilenceStats:
        """The statistics of all these frames together. The mean and the variance of silence are exact."""
        for other in others:
            if other.dim != self.dim:
                raise InputError(f"cannot merge statistics of {self.dim} and of {other.dim} dimensions")
            require_same_settings({"static_dim": other.static_dim}, {"static_dim": self.static_dim}, "some statistics")
        every = (self, *others)
        return self._summarizing(
            np.vstack([stats.silence for stats in every]), np.vstack([stats.speech for stats in every]), self.static_dim
        )

    def to_record(self) -> Record:
        settings = {"static_dim": self.static_dim, "silence_gaussians": len(self.silence)}
        return Record(dict(zip(("weights", "means", "variances"), parts(self.gaussians), strict=True)), settings)

    @classmethod
    def from_record(cls, record: Record, version: int) -> SilenceStats:
        weights, means, variances = (record.arrays[name] for name in ("weights", "means", "variances"))
        statics, silent = record.settings["static_dim"], record.settings["silence_gaussians"]
        if not (means.ndim == 2 and means.size and variances.shape == means.shape and weights.shape == means.shape[:1]):
            raise InputError(f"the shapes {weights.shape}, {means.shape} and {variances.shape} do not fit each other")
        if weights.min() <= 0 or variances.min() < 0:
            raise InputError("a weight is not positive, or a variance is negative")
        if not (isinstance(silent, int) and 0 < silent <= len(weights) <= MAX_GAUSSIANS):
            raise InputError(f"{silent} of {len(weights)} Gaussians cannot be those of silence")
        if not (isinstance(statics, int) and statics > 0 and means.shape[1] % statics == 0):
            raise InputError(f"{statics} of {means.shape[1]} dimensions cannot be the static ones")
        gaussians = np.c_[weights, means, variances].astype(np.float64)
        return cls(gaussians[:silent], gaussians[silent:], statics)
