"""Pole normalisation with the built-in clean statistics."""

from __future__ import annotations

from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import as_signal, at_sample_frequency
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.options import keywords
from kaldi_robust.papers.builtin import builtin_stats
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.normalize import PoleNormalizer, PoleOptions
from kaldi_robust.papers.poles.stats import PoleStats, pole_settings
from kaldi_robust.record import require_same_settings

RATES = (8000, 16000)


def builtin_pole_stats(extractor: Mlpcc) -> PoleStats:
    """The statistics of AN4's training set, which suit the default analysis at 8 and 16 kHz."""
    rate = min(RATES, key=lambda rate: abs(rate - extractor.sample_frequency))
    stats = builtin_stats(f"poles/data/poles-{rate}", PoleStats)
    try:
        require_same_settings(stats.settings, pole_settings(extractor), "the built-in clean statistics")
    except InputError as error:
        raise OptionError(f"{error}, or give --clean-stats from compute-pole-stats on clean speech") from None
    return stats


def normalizer_for(extractor: Mlpcc, options: PoleOptions, clean: PoleStats | None) -> PoleNormalizer:
    """A normalizer that falls back on the built-in statistics."""
    if not options.needs_stats:
        return PoleNormalizer(extractor, options, None)
    return PoleNormalizer(extractor, options, clean or builtin_pole_stats(extractor))


def normalized_mlpcc(
    samples: ArrayLike,
    extractor: Mlpcc | None = None,
    *,
    normalize: str = "both",
    stats: PoleStats | None = None,
    clean_stats: PoleStats | None = None,
    sample_rate: float | None = None,
    full_scale: float | None = None,
    key: str = "",
    angle_map: str = PoleOptions.angle_map,
    angle_frames: str = PoleOptions.angle_frames,
    angle_weight: float = PoleOptions.angle_weight,
    min_contrast: float = PoleOptions.min_contrast,
    radius_map: str = PoleOptions.radius_map,
    off_axis_radius: float = PoleOptions.off_axis_radius,
    then_off_axis: bool = PoleOptions.then_off_axis,
    invalid_poles: str = PoleOptions.invalid_poles,
    min_frames: int = PoleOptions.min_frames,
) -> Array:
    """The (frames, dim) MLPCCs of one channel of audio, after its poles are normalised.

    `stats` describe the input, say a whole speaker; by default they come from `samples`. `clean_stats` default to
    the built-in ones. The other keywords are the options of compute-mlpcc-feats.
    The rest is as in a call of the extractor.

    From Huerta and Stern, "Compensation for Environmental and Speaker Variability by Normalization of Pole Locations".

    >>> kr.normalized_mlpcc(samples, normalize="radius").shape
    (199, 13)
    """
    extractor = extractor or Mlpcc()
    normalizer = normalizer_for(extractor, PoleOptions(**keywords(PoleOptions, locals())), clean_stats)
    signal = at_sample_frequency(as_signal(samples, full_scale), sample_rate, extractor)
    pole_map = None if stats is None else normalizer.map_for(stats)
    return normalizer(signal, key, pole_map)
