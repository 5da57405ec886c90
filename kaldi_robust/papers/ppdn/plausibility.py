"""Whether a user's statistics can be those of clean speech, judged against the built-in ones.

The ratios of each of AN4's training speakers are from 0.8 to 1.4 times the built-in ones. Lower ratios only weaken the
method. Higher ones make it cut away all but the peaks of speech.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, warn
from kaldi_robust.papers.ppdn.atlas import builtin_clean_stats
from kaldi_robust.papers.ppdn.bands import band_centres
from kaldi_robust.papers.ppdn.stats import PpdnStats

_LEAST_FRAMES = 100
_LOW = 0.5  # as in white noise at about 15 dB; nearly half of the method's gain is then lost
_HIGH = 1.6  # clean speech then gets twice its errors, though noisy speech still gains
_TOO_HIGH = 2.5  # from here, noisy speech gains little or nothing
_HIGHEST_CENTRE = 8000  # Hz; the built-in ratios were measured up to here

_REMEDY = "compute them from a minute or more of clean speech, or leave them out to use the built-in ones"


@lru_cache(maxsize=8)
def _relative_ratios(clean: PpdnStats) -> Array:
    return clean.ratios / builtin_clean_stats(clean.sample_rate, clean.settings).ratios


def weak_channels(clean: PpdnStats) -> Array:
    """For each channel, whether the statistics had noise or nothing there, and no clean speech."""
    return _relative_ratios(clean) < _LOW


def check_clean_stats(clean: PpdnStats) -> None:
    """Refuse statistics that would destroy speech or rest on a moment of it, and warn of those that are doubtful."""
    frames = clean.counts.max()
    if frames < _LEAST_FRAMES:
        raise InputError(
            f"the clean statistics rest on {frames:.0f} frames of 10 ms, and need {_LEAST_FRAMES}; {_REMEDY}"
        )
    is_judged = band_centres(clean.sample_rate, clean.settings.num_channels) <= _HIGHEST_CENTRE
    relative = np.sort(_relative_ratios(clean)[is_judged])
    median = relative[len(relative) // 2]
    upper_quartile = relative[3 * len(relative) // 4]
    too_high = (
        f"a quarter of the clean statistics' ratios are {upper_quartile:.1f} times those of clean speech or more, "
        "as from beeps, or from speech whose pauses were gated or padded"
    )
    if upper_quartile > _TOO_HIGH:
        raise InputError(f"{too_high}, so they would destroy speech; {_REMEDY}")
    if upper_quartile > _HIGH:
        warn(f"{too_high}, so they cut into soft speech; unless the model was trained on such audio, {_REMEDY}")
    elif median < _LOW:
        warn(
            f"the clean statistics' ratios are only {median:.2f} times those of clean speech, as from noisy audio or "
            f"a steady sound, so they leave most noise in the audio; {_REMEDY}"
        )
