"""The estimator's word on whether a channel holds speech. It is asked only where levels leave a doubt."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.driver import Driver
from kaldi_robust.estimator.estimates import Estimate, speech_chances
from kaldi_robust.estimator.inputs import SILENCE
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.microphones.levels import STEP, Levels, frame_shift

LEAD_STEPS = 4
"""The steps in which the estimator settles."""

_EXCERPT_STEPS = 16
_CLEAR_CHANCE = 0.8
_CLEAR_SHARE = 0.55  # of the power, which neither a knock beside speech nor music that passes for it reaches
_LEAST_STEPS = 8
_LIKELY_CHANCE = 0.5
_LIKELY_STEPS = 0.2  # of the loud ones, in a channel whose talker is never clear


class Heard(NamedTuple):
    """A value for each step."""

    chances: Array
    shares: Array
    """The share of the power that is speech."""

    @property
    def clear(self) -> Array:
        return np.asarray((self.chances >= _CLEAR_CHANCE) & (self.shares >= _CLEAR_SHARE))


def heard(signal: Array, rate: float, weights: Weights) -> Heard:
    """What the estimator makes of some seconds of one channel."""
    description = weights.description
    framing = analysis_for(rate, snip_edges=False)
    driver = Driver(Estimator(weights, online=False), Framer(framing), keeps_powers=True)
    rows = driver(signal, last=True)
    powers = driver.powers * description.bands.widths
    chances = speech_chances(rows, description) * (driver.powers.mean(axis=1) > SILENCE)
    speech = (Estimate.of(rows, description).masks * powers).sum(axis=1)

    step = STEP * frame_shift(rate)
    step_of_frame = np.arange(len(rows)) * framing.shift_samples // step

    def summed(values: Array | None) -> Array:
        return np.bincount(step_of_frame, values, -(-len(signal) // step))

    return Heard(summed(chances) / summed(None).clip(1), summed(speech) / (summed(powers.sum(axis=1)) + 1e-30))


class Listener:
    """Listens to excerpts of a recording's channels."""

    def __init__(self, samples: Signal, rate: float, weights: Weights) -> None:
        step = STEP * frame_shift(rate)

        @lru_cache(maxsize=4096)
        def excerpt(channel: int, number: int) -> Heard:
            start = number * _EXCERPT_STEPS
            lead = min(start, LEAD_STEPS)
            signal = samples[(start - lead) * step : (start + _EXCERPT_STEPS + 1) * step][:, channel]
            chances, shares = heard(signal, rate, weights)
            padding = np.zeros(_EXCERPT_STEPS + 1)  # so that the last excerpt has all its steps
            return Heard(np.r_[chances[lead:], padding], np.r_[shares[lead:], padding])

        self._excerpt = excerpt

    def _at(self, channel: int, step: int) -> Heard:
        number, place = divmod(int(step), _EXCERPT_STEPS)
        return Heard(*(values[place] for values in self._excerpt(channel, number)))

    def clear_steps(self, channel: int, steps: Iterable[int], most: int) -> list[int]:
        """The first of those steps in which the channel holds clear speech."""
        return list(islice((step for step in steps if self._at(channel, step).clear), most))

    def likely_steps(self, channel: int, steps: Array) -> Iterator[int]:
        """Those of the steps in which the channel may well hold speech."""
        return (step for step in steps.tolist() if self._at(channel, step).chances >= _LIKELY_CHANCE)

    def holds_speech(self, channel: int, levels: Levels) -> bool:
        """Whether its loud steps have some clear speech, or much that is likely. In loud noise, none stand out."""
        count = max(int(levels.loud.sum()), _LEAST_STEPS)
        steps = np.argsort(-levels.steps)[:count]
        if self.clear_steps(channel, steps, 1):
            return True
        return len(list(self.likely_steps(channel, steps))) > _LIKELY_STEPS * len(steps)
