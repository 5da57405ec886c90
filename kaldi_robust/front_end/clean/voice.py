"""Choosing a speaker's linear warp against the clean model, in noise and from little speech.

A warp here is the logarithm of how much shorter the vocal tract is than the average one. Each is judged after the
other stages, or noise and channel would pull it. The harmonics of a high voice make the likelihood of a few seconds
unreliable, so the pitch says which warp to expect, and the likelihood moves it from there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.pitch import frame_pitches, typical_pitch
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.errors import OptionError
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.front_end.clean.evidence import WARP_PER_LOG_PITCH, beyond
from kaldi_robust.front_end.clean.model import CleanModel, without_energy
from kaldi_robust.models.gmm_scoring import PackedGmms
from kaldi_robust.papers.warp.estimate import log_jacobian
from kaldi_robust.papers.warp.speaker import SpeakerSpectra, first_frames

_STEP = 0.1  # between the warps that are tried
_MOST_STEPS = 4
_MOST_FRAMES = 2000  # of a speaker, by which the warps are judged
_LEAST_PART_FRAMES = 200  # of an utterance that does not fit whole
_PRIOR = 16000  # the log-likelihood that it costs to stray from the expected warp, per squared unit


class AnalyzedSignal(NamedTuple):
    """A signal with its unwarped bands, and what `BandAnalysis.usable_frames` says of them."""

    key: str
    signal: Signal
    bands: Array
    usable: Array | None
    spectra: Callable[[], Iterable[Spectra]]
    """Gives the signal's spectra again, for a warped filter bank."""


def climb(score: Callable[[int], float], start: int, limit: int) -> float:
    """Walk uphill over whole numbers within the limit, and return the top of the parabola through the last three.

    A trial costs a pass of all stages here, and most speakers need only three.
    """
    score = cache(score)
    here = min(max(start, -limit), limit)
    for direction in (1, -1):
        while abs(here + direction) <= limit and score(here + direction) > score(here):
            here += direction
    if abs(here) == limit:
        return here
    left, top, right = map(score, (here - 1, here, here + 1))
    bend = 2 * top - left - right
    if not 0 < bend < np.inf:
        return here
    return here + (right - left) / (2 * bend)


class _Opening:
    """The first frames of a speaker's utterances, by which the warps are judged."""

    def __init__(self, utterances: Sequence[AnalyzedSignal], fbank: Fbank) -> None:
        runs = []
        pitches = []
        self._usable: list[Array] = []  # for each utterance, the frames to use among those of all
        taken = 0
        for utterance in utterances:
            assert utterance.usable is not None
            frames = len(utterance.usable)
            count = min(_MOST_FRAMES - taken, frames)
            if count < min(frames, _LEAST_PART_FRAMES):
                break
            end = None if count == frames else count * fbank.shift_samples + fbank.frame_samples
            samples = utterance.signal[:end]
            runs.append(first_frames(utterance.spectra(), count))
            pitches.append(frame_pitches(samples, fbank.sample_frequency))
            self._usable.append(taken + np.minimum(utterance.usable[:count], count - 1))
            taken += count
        self._spectra = SpeakerSpectra(runs)
        self.pitch = typical_pitch(pitches)

    def bands(self, fbank: Fbank) -> list[Array]:
        """The usable bands of each utterance, by that filter bank."""
        bands = self._spectra.features(fbank)
        return [bands[frames] for frames in self._usable]


class WarpChooser:
    """Chooses each speaker's warp. `compensated` takes the bands of each utterance through the other stages."""

    def __init__(self, model: CleanModel, fbank: Fbank, compensated: Callable[[list[Array]], Array]) -> None:
        self._average_pitch = model.pitch
        self._ubm = PackedGmms([model.ubm])
        self._fbank = fbank
        self._compensated = compensated
        self._warped = cache(self._make_warped)

    def _make_warped(self, warp: float) -> Fbank | None:
        """The filter bank with that warp, or None if the warp would leave a filter empty."""
        try:
            return self._fbank.warped(np.exp(-warp), "linear")
        except OptionError:
            return None

    def __call__(self, utterances: Sequence[AnalyzedSignal], limit: float) -> Fbank | None:
        """The warped filter bank for one speaker, judged by the start of utterances that hold speech; or None.

        A warp within the limit is not applied, and a larger one only as far as it passes the limit.
        """
        opening = _Opening(utterances, self._fbank)
        expected = WARP_PER_LOG_PITCH * np.log(opening.pitch / self._average_pitch)
        steps = climb(lambda step: self._score(opening, step * _STEP, expected), round(expected / _STEP), _MOST_STEPS)
        warp = _STEP * steps
        applied = round(warp * beyond(warp, limit), 2)
        return self._warped(applied) if applied else None

    def _score(self, opening: _Opening, warp: float, expected: float) -> float:
        """The log posterior of a warp, per frame."""
        warped = self._warped(warp)
        if warped is None:
            return -np.inf
        feats = without_energy(self._compensated(opening.bands(warped)))
        every_other_frame = np.arange(0, len(feats), 2)
        mixtures = np.zeros_like(every_other_frame)  # there is only one
        likelihood = self._ubm.log_likelihoods(feats, every_other_frame, mixtures).mean()
        prior_cost = _PRIOR * (warp - expected) ** 2 / len(feats)
        return float(likelihood + log_jacobian(feats) - prior_cost)
