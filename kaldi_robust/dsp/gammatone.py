"""Fourth-order gammatone filters as weights on a spectrum, with the auditory bandwidths of Glasberg and Moore."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array

_LEAST_BANDWIDTH, _QUALITY = 24.7, 9.26449  # the equivalent rectangular bandwidth (ERB) is 24.7 + f / 9.26449 Hz


def centre_frequencies(channels: int, low: float, high: float) -> Array:
    """Centres that are evenly spaced on the ERB scale, from `low` to one step below `high`, in Hz."""
    corner = _LEAST_BANDWIDTH * _QUALITY
    return np.geomspace(low + corner, high + corner, channels, endpoint=False) - corner


def power_responses(centres: Array, frequencies: Array) -> Array:
    """|H|² as (centres, frequencies), which is 1 at each centre."""
    bandwidths = 1.019 * (_LEAST_BANDWIDTH + centres / _QUALITY)
    return (1 + ((frequencies - centres[:, None]) / bandwidths[:, None]) ** 2) ** -4.0
