"""Adding noise at a given ratio."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array


def at_ratio(noise: Array, speech: Array, snr: float) -> Array:
    """The noise, scaled so that the power of the whole speech is `snr` dB over its own. Silence stays silent."""
    return np.asarray(noise * float(speech.std() / (noise.std() or 1) * 10 ** (-snr / 20)))
