"""What is kept of a speaker while warps are tried: spectra that are computed once, and the paths through the model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks, to_matrix
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.models.gmm_scoring import PackedGmms
from kaldi_robust.native.lanes import LANES


def first_frames(runs: Iterable[Spectra], frames: int) -> list[Spectra]:
    """The runs that hold an utterance's first frames. No later one is computed."""
    kept = []
    for run in runs:
        kept.append(run._replace(frames=min(run.frames, frames - run.first)))
        if run.first + run.frames >= frames:
            break
    return kept


class SpeakerSpectra:
    """Utterances laid end to end. Each is given as its runs from `short_time_spectra`, and has a frame or more."""

    def __init__(self, utterances: Sequence[Sequence[Spectra]]) -> None:
        self.lengths = [sum(run.frames for run in runs) for runs in utterances]
        """The number of frames of each utterance."""
        runs = [run for runs in utterances for run in runs]
        sizes = [count_blocks(run.frames) for run in runs]
        starts = np.cumsum([0, *sizes]) * LANES
        bins = empty_blocks(sum(sizes), runs[0].bins.shape[1])
        np.concatenate([run.bins[:size] for run, size in zip(runs, sizes, strict=True)], out=bins)
        energies = np.concatenate([run.energies[:size] for run, size in zip(runs, sizes, strict=True)])
        self._spectra = Spectra(first=0, frames=int(starts[-1]), bins=bins, energies=energies)
        # The spare lanes at the end of each utterance hold no frame.
        self._rows = np.concatenate([start + np.arange(run.frames) for run, start in zip(runs, starts, strict=False)])

    def features(self, extractor: Extractor) -> Array:
        """What the extractor makes of each utterance, as one (frames, dim) matrix."""
        padded = to_matrix(extractor.from_spectra(self._spectra), self._spectra.frames)
        feats = padded.take(self._rows, axis=0)
        if extractor.subtract_mean:
            for utterance in np.split(feats, np.cumsum(self.lengths[:-1], dtype=int)):
                utterance -= utterance.mean(axis=0, dtype=np.float64)
        return feats


class Hypotheses(NamedTuple):
    """One utterance's paths through the model."""

    pdfs: Array
    """(hypotheses, frames): the pdf of each frame along each path."""
    penalties: Array
    """(hypotheses,): the log-likelihood that each one loses against the others by its language-model cost."""


class Rescorer:
    """Scores a speaker's hypotheses. Those of an n-best list mostly agree, so each (frame, pdf) is scored once."""

    def __init__(self, gmms: PackedGmms, utterances: Sequence[Hypotheses]) -> None:
        self._gmms = gmms
        # A step is one frame of one hypothesis. Its code, frame * span + pdf, lets equal pairs be found as numbers.
        span = 1 + max(int(pdfs.max()) for pdfs, _ in utterances)
        codes = []
        first_frame = 0
        for pdfs, _ in utterances:
            frames = np.arange(first_frame, first_frame + pdfs.shape[1], dtype=np.int64)
            codes.append((frames * span + pdfs).ravel())
            first_frame += len(frames)
        pairs, self._pair_of_step = np.unique(np.concatenate(codes), return_inverse=True)
        self._frames, self._pdfs = np.divmod(pairs, span)

        hypothesis_counts, frame_counts = np.array([pdfs.shape for pdfs, _ in utterances]).T
        step_counts = np.repeat(frame_counts, hypothesis_counts)
        self._first_steps = np.cumsum(step_counts) - step_counts  # of each hypothesis
        self._first_hypotheses = np.cumsum(hypothesis_counts) - hypothesis_counts  # of each utterance
        self._penalties = np.concatenate([penalties for _, penalties in utterances])

    def __call__(self, feats: Array) -> float:
        """The sum over the utterances of the best hypothesis's log-likelihood."""
        scores = self._gmms.log_likelihoods(feats, self._frames, self._pdfs)
        totals = np.add.reduceat(scores.take(self._pair_of_step), self._first_steps) - self._penalties
        return float(np.maximum.reduceat(totals, self._first_hypotheses).sum())
