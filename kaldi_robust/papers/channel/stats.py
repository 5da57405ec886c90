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
from kaldi_robust.models.gmm import AcousticModel
from kaldi_robust.papers.channel.gaussians import Gaussians, clustered, of_frames, parts, pooled
from kaldi_robust.papers.channel.layout import Layout, without_digital_silence
from kaldi_robust.papers.pooling import require_same_dim
from kaldi_robust.papers.traits import LEAST_DIM, Traits
from kaldi_robust.record import Record, batches, pool, require_same_settings

QUIET_SHARE = 0.1
"""Silence is found by content as this share of the frames: those with the least energy."""

MAX_GAUSSIANS = 16
"""The most Gaussians of silence and speech together. This is part of the stored format."""

_SILENCE_GAUSSIANS = 3
_SPEECH_GAUSSIANS = MAX_GAUSSIANS - _SILENCE_GAUSSIANS
_MODEL_SILENCE_SHARE = 0.25  # a model keeps no counts, so the share of silence in its training data is assumed
_BATCH_FRAMES = 1 << 15
_MFCC_DIM = 13
_STORED_ARRAYS = ("weights", "means", "variances")


def _static_dim(dim: int, static_dim: int) -> int:
    """How many of `dim` columns come before the deltas. Without a `static_dim`, only MFCCs are taken to have deltas."""
    if not static_dim:
        return _MFCC_DIM if dim in (2 * _MFCC_DIM, 3 * _MFCC_DIM, 4 * _MFCC_DIM) else dim
    if static_dim < 0 or dim % static_dim:
        raise OptionError(f"--static-dim={static_dim} does not divide the {dim} dimensions into statics and deltas")
    return static_dim


def _silence_pdfs(model: AcousticModel, phones: Sequence[int], states: Sequence[int] | None) -> set[int]:
    """The pdfs of those phones in those HMM states, or in all their states."""
    if not len(phones) or (states is not None and not len(states)):
        raise OptionError("silence needs at least one phone and one state; the phones are in lang/phones/silence.csl")
    known = model.phones
    if unknown := [phone for phone in phones if phone not in known]:
        gaps = "" if len(known) == known[-1] - known[0] + 1 else ", with gaps"
        raise InputError(
            f"--silence-phones has {unknown[0]}, but the model's phones run from {known[0]} to {known[-1]}{gaps}; "
            "take them from the phones/silence.csl that it was trained with"
        )
    present = sorted(set(model.transition_states[np.isin(model.transition_phones, phones)].tolist()))
    chosen = present if states is None else states
    if unknown := [state for state in chosen if state not in present]:
        raise InputError(
            f"--states has {unknown[0]}, but the silence phones have the states {':'.join(map(str, present))}; "
            "choose among those"
        )
    return {pdf for phone in phones for state in chosen for pdf in model.pdfs_of(phone, state)}


def _gaussians_of_pdfs(model: AcousticModel, pdfs: set[int], share: float) -> Gaussians:
    """The Gaussians of those pdfs. Their weights add up to `share`, of which each pdf has an equal part."""
    rows = [np.empty((0, 1 + 2 * model.dim))]
    for pdf in sorted(pdfs):
        gmm = model.pdfs[pdf]
        weights = gmm.weights / gmm.weights.sum() * share / len(pdfs)
        rows.append(np.c_[weights, gmm.means, gmm.variances])
    return np.vstack(rows)


def _split_by_energy(feats: Array, layout: Layout) -> tuple[Array, Array]:
    """The quietest frames of an utterance, of which there is at least one, and its other frames."""
    rising = feats[np.argsort(layout.energies(feats), kind="stable")]
    count = max(1, round(QUIET_SHARE * len(feats)))
    return rising[:count], rising[count:]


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
    """The number of columns before the deltas."""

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

    @property
    def frames(self) -> int | None:
        """How many frames they were estimated from, or None if they come from a model, whose weights add up to 1."""
        total = round(self.gaussians[:, 0].sum())
        return None if total <= 1 < len(self.gaussians) else total

    @cached_property
    def layout(self) -> Layout:
        """Where these features have their energy."""
        weights, means, _ = parts(self.gaussians)
        return Layout.of(means[:, : self.static_dim], weights)

    @cached_property
    def silence_energy(self) -> float:
        """The energy of the mean of silence, on the scale of these features."""
        return float(self.layout.energies(self.mean))

    @classmethod
    def _summarizing(cls, silence: Gaussians, speech: Gaussians, statics: int) -> SilenceStats:
        """Reduce any number of Gaussians of each kind to the few that are kept."""
        return cls(
            silence=clustered(silence, _SILENCE_GAUSSIANS, statics),
            speech=clustered(speech, _SPEECH_GAUSSIANS, statics),
            static_dim=statics,
        )

    @classmethod
    def of_model(
        cls, model: AcousticModel, phones: Sequence[int], states: Sequence[int] | None = None, static_dim: int = 0
    ) -> SilenceStats:
        """Take silence from the pdfs of those phones, in all their HMM states or in some. Each pdf counts alike."""
        silence_pdfs = _silence_pdfs(model, phones, states)
        speech_pdfs = set(range(len(model.pdfs))) - silence_pdfs
        stats = cls._summarizing(
            _gaussians_of_pdfs(model, silence_pdfs, _MODEL_SILENCE_SHARE),
            _gaussians_of_pdfs(model, speech_pdfs, 1 - _MODEL_SILENCE_SHARE),
            _static_dim(model.dim, static_dim),
        )
        can_tell = stats.static_dim >= LEAST_DIM and len(stats.speech)
        if can_tell and stats.silence_energy >= stats.layout.energies(pooled(stats.speech)[0]):
            raise InputError(
                f"the phones of --silence-phones={':'.join(map(str, phones))} are no quieter than the model's others; "
                "take them from the phones/silence.csl that it was trained with, and use a model without LDA"
            )
        return stats

    @classmethod
    def _of_batch(cls, batch: list[Array], static_dim: int) -> SilenceStats | None:
        """The statistics of some utterances, or None if they hold only digital silence."""
        dim = batch[0].shape[1]
        statics = _static_dim(dim, static_dim)
        if not static_dim and dim // statics in (2, 3) and Traits.of(batch, dim).has_deltas is False:
            statics = dim  # such as a filter bank of 26
        layout = Layout.of(np.concatenate(batch)[:, :statics].astype(np.float64))
        silence = []
        speech = []
        for matrix in batch:
            usable = without_digital_silence(matrix, layout)
            if len(usable):
                quietest, others = _split_by_energy(usable, layout)
                silence.append(quietest)
                speech.append(others)
        if not silence:
            return None
        return cls._summarizing(of_frames(np.concatenate(silence)), of_frames(np.concatenate(speech)), statics)

    @classmethod
    def estimate(cls, matrices: Iterable[ArrayLike], *, static_dim: int = 0) -> SilenceStats:
        """Pool (frames, dim) training utterances, in each of which the quietest tenth is silence. They may stream."""
        summaries = (cls._of_batch(batch, static_dim) for batch in batches(each_matrix(matrices), len, _BATCH_FRAMES))
        return pool(
            (stats for stats in summaries if stats is not None),
            "there are no frames to find silence in; check that the audio is not empty or all zeros",
        )

    def merge(self, *others: SilenceStats) -> SilenceStats:
        """The statistics of all these frames together. The mean and the variance of silence are exact."""
        for other in others:
            require_same_dim(self.dim, other.dim)
            require_same_settings({"static_dim": other.static_dim}, {"static_dim": self.static_dim}, "some statistics")
        silence = np.vstack([stats.silence for stats in (self, *others)])
        speech = np.vstack([stats.speech for stats in (self, *others)])
        return self._summarizing(silence, speech, self.static_dim)

    def to_record(self) -> Record:
        arrays = dict(zip(_STORED_ARRAYS, parts(self.gaussians), strict=True))
        return Record(arrays, {"static_dim": self.static_dim, "silence_gaussians": len(self.silence)})

    @classmethod
    def from_record(cls, record: Record, version: int) -> SilenceStats:
        weights, means, variances = (record.arrays[name] for name in _STORED_ARRAYS)
        statics = record.settings["static_dim"]
        silent = record.settings["silence_gaussians"]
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
