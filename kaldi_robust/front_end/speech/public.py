"""`compute-robust-vad`, `segment` and `inspect` for Python."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.signal import as_channels, as_signal, at_sample_frequency, by_columns, usual_scale
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.weights import EstimatorName, load_weights
from kaldi_robust.front_end.speech.detection import SegmentOptions, VadOptions, decisions, on_frames, segments_of
from kaldi_robust.front_end.speech.frames import speech_frames
from kaldi_robust.front_end.speech.quality import inspected
from kaldi_robust.microphones.options import LayoutOptions
from kaldi_robust.options import keywords


def robust_vad(
    samples: ArrayLike,
    sample_rate: float,
    extractor: FrameOptions | None = None,
    *,
    threshold: float = VadOptions.threshold,
    full_scale: float | None = None,
    estimator: EstimatorName = VadOptions.estimator,
) -> Array:
    """For each frame of one channel, 1 if it is speech and else 0, as float32.

    The frames are those of an `extractor` such as `Mfcc`, or else Kaldi's usual ones at `sample_rate`. Samples are
    int16 or floats, as for `enhance`.

    >>> kr.robust_vad(samples, 16000).shape
    (198,)
    """
    options = VadOptions(**keywords(VadOptions, locals()))
    given = np.asarray(samples)
    framing = extractor or FrameOptions(sample_frequency=sample_rate)
    if not isinstance(framing, FrameOptions):
        raise OptionError(f"the frames come from an extractor, such as Mfcc() or Fbank(), not {extractor!r:.40}")
    signal = at_sample_frequency(as_signal(given, usual_scale(given, full_scale)), sample_rate, framing)
    frames = speech_frames(signal, framing.sample_frequency, load_weights(options.estimator))
    return on_frames(decisions(frames, options.threshold), frames, framing, len(signal))


def segment(
    samples: ArrayLike,
    sample_rate: float,
    *,
    max_length: float = SegmentOptions.max_length,
    min_pause: float = SegmentOptions.min_pause,
    padding: float = SegmentOptions.padding,
    threshold: float = SegmentOptions.threshold,
    full_scale: float | None = None,
    estimator: EstimatorName = SegmentOptions.estimator,
) -> list[tuple[float, float]]:
    """The start and the end of each stretch of speech in one channel, in seconds, as `kaldi-robust segment` cuts them.

    >>> kr.segment(np.zeros(16000), 16000, max_length=20)
    []
    """
    options = SegmentOptions(**keywords(SegmentOptions, locals()))
    given = np.asarray(samples)
    signal = as_signal(given, usual_scale(given, full_scale))
    return segments_of(speech_frames(signal, sample_rate, load_weights(options.estimator)), options)


def inspect(
    samples: ArrayLike,
    sample_rate: float,
    *,
    full_scale: float | None = None,
    estimator: EstimatorName = LayoutOptions.estimator,
    layout: str = LayoutOptions.layout,
) -> list[dict[str, Any]]:
    """For each channel, a dict with the columns of `kaldi-robust inspect`. What cannot be measured is None.

    `samples` are (samples,), or have channels along their shorter axis. They are int16, or floats within ±1.

    >>> (row,) = kr.inspect(samples, 16000)
    >>> row["seconds"], round(row["level_dbfs"])
    (2.0, -26)
    """
    options = LayoutOptions(**keywords(LayoutOptions, locals()))
    columns = by_columns(samples)
    rate = round(analysis_for(sample_rate).sample_frequency)
    audio = Audio(as_channels(columns, usual_scale(columns, full_scale)), rate)
    return inspected(audio, range(audio.channels), options)
