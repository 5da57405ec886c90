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

_STEP, _MOST_STEPS = 0.1, 4
_MOST_FRAMES = 2000
_PRIOR = 16000  # the log-likelihood that it costs to stray from the expected warp, per squared unit


class AnalyzedSignal(NamedTuple):
    """A signal with its unwarped bands, and what `BandAnalysis.usable_frames` says of them."""

    key: str
    signal: Signal
    bands: Array
    usable: Array | None
    spectra: Callable[[], Iterable[Spectra]]


def climb(score: Callable[[int], float], start: int, limit: int) -> float:
    """Walk uphill over whole numbers within the limit, and return the top of the parabola through the last three.

    A trial costs a pass of all stages here, and most speakers need only three.
    """
    score, here = cache(score), min(max(start, -limit), limit)
    for direction in (1, -1):
        while abs(here + direction) <= limit and score(here + direction) > score(here):
            here += direction
    if abs(here) == limit:
        return here
    left, top, right = map(score, (here - 1, here, here + 1))
    return here + (right - left) / (2 * bend) if 0 < (bend := 2 * top - left - right) < np.inf else here


class WarpChooser:
    """`compensated` takes the bands of each utterance through the other stages."""

    def __init__(self, model: CleanModel, fbank: Fbank, compensated: Callable[[list[Array]], Array]) -> None:
        self._pitch, self._ubm = model.pitch, PackedGmms([model.ubm])
        self._fbank, self._compensated = fbank, compensated
        self._warped = cache(self._make_warped)

    def _make_warped(self, warp: float) -> Fbank | None:
        """None if the warp would leave a filter empty."""
        try:
            return self._fbank.warped(np.exp(-warp), "linear")
        except OptionError:
            return None

    def __call__(self, utterances: Sequence[AnalyzedSignal], limit: float) -> Fbank:
        """The warped filter bank for one speaker, judged by the start of utterances that hold speech.

        A warp within the limit is not applied, and a larger one only as far as it passes the limit.
        """
        fbank, runs, rows, pitches, room = self._fbank, [], [], [], _MOST_FRAMES
        for _, signal, _, usable, spectra_of in utterances:
            assert usable is not None
            count = min(room, len(usable))
            if count < min(len(usable), _MOST_FRAMES // 10):
                break
            opening = signal[:] if count == len(usable) else signal[: count * fbank.shift_samples + fbank.frame_samples]
            runs.append(first_frames(spectra_of(), count))
            rows.append(np.minimum(usable[:count], count - 1))
            pitches.append(frame_pitches(opening, fbank.sample_frequency))
            room -= count
        expected = WARP_PER_LOG_PITCH * np.log(typical_pitch(pitches) / self._pitch)
        spectra = SpeakerSpectra(runs)
        starts = np.cumsum([0, *spectra.lengths[:-1]])

        def score(step: int) -> float:
            if (warped := self._warped(step * _STEP)) is None:
                return -np.inf
            bands = spectra.features(warped)
            feats = without_energy(self._compensated([bands[start + r] for start, r in zip(starts, rows, strict=True)]))
            frames = np.arange(0, len(feats), 2)
            prior = _PRIOR * (step * _STEP - expected) ** 2 / len(feats)
            return float(self._ubm.log_likelihoods(feats, frames, 0 * frames).mean() + log_jacobian(feats) - prior)

        warp = _STEP * climb(score, round(expected / _STEP), _MOST_STEPS)
        return self._warped(round(warp * beyond(warp, limit), 2)) or fbank
