"""Fourth-order gammatone filters as weights on a spectrum, with the auditory bandwidths of Glasberg and Moore."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array

# The equivalent rectangular bandwidth (ERB) at a frequency f is _LEAST_BANDWIDTH + f / _QUALITY, in Hz.
_LEAST_BANDWIDTH = 24.7
_QUALITY = 9.26449
_BANDWIDTH_PER_ERB = 1.019  # for a filter of the fourth order


def centre_frequencies(channels: int, low: float, high: float) -> Array:
    """Centres that are evenly spaced on the ERB scale, from `low` to one step below `high`, in Hz."""
    corner = _LEAST_BANDWIDTH * _QUALITY
    return np.geomspace(low + corner, high + corner, channels, endpoint=False) - corner


def power_responses(centres: Array, frequencies: Array) -> Array:
    """The power response |H|² of each filter, as (centres, frequencies). It is 1 at the filter's centre."""
    bandwidths = _BANDWIDTH_PER_ERB * (_LEAST_BANDWIDTH + centres / _QUALITY)
    return (1 + ((frequencies - centres[:, None]) / bandwidths[:, None]) ** 2) ** -4.0
