"""From the estimator's gains to those that features and audio get."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.estimator.description import LEFT_IN
from kaldi_robust.estimator.hearing import Bands, bin_frequencies

USUAL_STRENGTH = 0.85
_TOP_HERTZ = 6000


@lru_cache(maxsize=8)
def spreading(bands: Bands, framing: FrameOptions) -> FilterBank:
    """From a value in each band to one in each bin. Bins above 8 kHz take the mean of the bands from 6 to 8 kHz."""
    weights, top = bands.triangles(bin_frequencies(framing)).T, np.array(bands.centres) >= _TOP_HERTZ
    weights[~weights.any(axis=1)] = top / top.sum()
    return FilterBank(weights)


def power_gains(gains: float | Array, strength: float | Array) -> Any:
    """What is left of each band's power, when the input is mixed back in for a strength under 1. Tensors do too."""
    return LEFT_IN + (1 - LEFT_IN) * (1 - strength * (1 - gains)) ** 2
