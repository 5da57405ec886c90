"""From the estimator's gains to those that features and audio get."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import copy_floats, gather_block
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.estimator.bands import Bands, bin_frequencies
from kaldi_robust.estimator.description import LEFT_IN
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints

USUAL_STRENGTH = 0.85
_TOP_HERTZ = 6000


@lru_cache(maxsize=8)
def spreading(bands: Bands, framing: FrameOptions) -> FilterBank:
    """From a value in each band to one in each bin. Bins above 8 kHz take the mean of the bands from 6 to 8 kHz."""
    weights = bands.triangles(bin_frequencies(framing)).T
    top = np.array(bands.centres) >= _TOP_HERTZ
    weights[~weights.any(axis=1)] = top / top.sum()
    return FilterBank(weights)


def power_gains(gains: Any, strength: Any) -> Any:
    """What is left of each band's power, when the input is mixed back in for a strength under 1.

    It takes numbers, arrays, lanes in a kernel, and the tensors of training and of the exported graph.
    """
    kept = 1 - strength * (1 - gains)
    return LEFT_IN + (1 - LEFT_IN) * (kept * kept)


def softened(gains: Any, roots: Any, strength: Any) -> Any:
    """Gains for audio: their square `roots`, which give way to the gains themselves only near a strength of 1.

    The root spares what may be speech, which is what a strong recogniser misses, and still turns down plain noise.
    """
    fourth = (strength * strength) * (strength * strength)
    sixteenth = (fourth * fourth) * (fourth * fourth)
    return roots + sixteenth * (gains - roots)


def gather_estimates(
    values: Floats, width: int, rows: Ints, frames: int, bands: int, staged: Floats, block: FloatRows
) -> None:
    """In a kernel: fill a block with the bands at the start of the next LANES of that many rows."""
    for lane in range(min(frames, LANES)):
        copy_floats(staged[lane * bands :], values[rows[lane] * width :], bands)
    gather_block(block, staged, bands, bands, frames)


def check_rows(rows: Sequence[int], values: Array, width: int) -> Array:
    """The indices of rows of estimates, as `gather_estimates` takes them."""
    if values.shape[1:] != (width,) or not 0 <= min(rows) <= max(rows) < len(values):
        raise ValueError(f"the rows do not lie within estimates of shape {values.shape}")
    return np.fromiter(rows, np.int64, len(rows))


def in_whole_blocks(values: list[Any]) -> list[Any]:
    """A value for each frame, and then zeros, so that a kernel can load them LANES at a time."""
    return values + [0] * (-len(values) % LANES)
