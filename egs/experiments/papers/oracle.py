"""The oracle of Dognin and El-Jaroudi: the fewest word errors that any warp of the grid gives a speaker."""

from __future__ import annotations

import math
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

import kaldi_robust as kr
from egs.experiments.warping.speakers import BPT, Signals
from kaldi_robust.dsp.warping import Warp, neutral_warp

if TYPE_CHECKING:
    from egs.experiments.papers.recognizer import Recognizer

GRID_STEPS = np.linspace(-0.2, 0.2, 41)
"""The paper's grid, around the neutral value of each parameter."""


class Speaker:
    """Counts one speaker's word errors under any warp."""

    def __init__(self, recognizer: Recognizer, signals: Signals, text: dict[str, list[str]]) -> None:
        self.recognizer = recognizer
        self.signals = signals
        self.text = text
        self.words = sum(len(text[key]) for key in signals)
        self._latest_errors = dict.fromkeys(signals, 0)

    def errors(self, extractor: kr.Mfcc, limit: float = math.inf) -> int:
        """The speaker's word errors on the extractor's features.

        Decoding stops at `limit` errors, so it starts with the utterances that have lately had most.
        """
        feats = self.recognizer.prepared({key: extractor(samples, key=key) for key, samples in self.signals.items()})
        total = 0
        for key in sorted(feats, key=lambda key: -self._latest_errors[key] / len(feats[key])):
            self._latest_errors[key] = self.recognizer.errors(feats[key], self.text[key])
            total += self._latest_errors[key]
            if total >= limit:
                break
        return total

    def oracle(self, warp_type: str, hint: Warp) -> tuple[int, Warp]:
        """The fewest errors on the grid, and the warp that gives them. Of equals, it is the nearest to `hint`."""
        axes = [np.round(centre + GRID_STEPS, 2).tolist() for centre in neutral_warp(warp_type)]
        best, *others = sorted(product(*axes), key=lambda warp: math.dist(warp, hint))
        fewest = self.errors(BPT.warped(best, warp_type))
        for warp in others:
            if not fewest:
                break
            errors = self.errors(BPT.warped(warp, warp_type), limit=fewest)
            if errors < fewest:
                fewest = errors
                best = warp
        return fewest, best
