"""From the NCCF and the pitch to the features that a recogniser takes: section 3 of the paper."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.dither import utterance_seed
from kaldi_robust.features.pitch.options import ProcessingOptions


def _chance_of_voicing(nccf: Array) -> Array:
    """The probability that each frame is voiced, by the paper's fit to the Keele database."""
    a = np.minimum(np.abs(nccf), 1)
    log_odds = -5.2 + 5.4 * np.exp(7.5 * (a - 1)) + 4.8 * a - 2 * np.exp(-10 * a) + 4.2 * np.exp(20 * (a - 1))
    return np.asarray(1 / (1 + np.exp(-log_odds)))


def _voicing_feature(nccf: Array) -> Array:
    """The NCCF, warped to be about Gaussian."""
    return np.asarray((1.0001 - nccf.clip(-1, 1)) ** 0.15 - 1)


def _nearby_means(values: Array, weights: Array, frames: Array, left: int, right: int) -> Array:
    """For each of the `frames`, the weighted mean of the values from `left` frames before it to `right` after it."""
    running_sums = np.pad(np.cumsum([weights, weights * values], axis=1), ((0, 0), (1, 0)))
    starts = np.maximum(frames - left, 0)
    stops = np.minimum(frames + min(right, len(values)) + 1, len(values))  # a huge `right` must not overflow
    weight, total = running_sums[:, stops] - running_sums[:, starts]
    return np.asarray(total / weight)


def _slopes(values: Array, window: int) -> Array:
    """The regression slope over `window` frames on each side. The first and last values repeat outward."""
    steps = np.arange(-window, window + 1)
    return np.correlate(np.pad(values, window, "edge"), steps / np.square(steps).sum())


def _features(raw: Array, start: int, stop: int, noise: Array, options: ProcessingOptions) -> Array:
    """All four features of the frames from `start` to `stop` of `raw`. `noise` has a standard normal value for each."""
    left, right = options.normalization_left_context, options.normalization_right_context
    context_start = max(start - max(left, options.delta_window), 0)
    context_stop = stop + max(right, options.delta_window)
    nccf, pitch = raw[context_start:context_stop].astype(np.float64).T
    frames = np.arange(start, stop) - context_start
    log_pitch = np.log(pitch)
    mean_log_pitch = _nearby_means(log_pitch, _chance_of_voicing(nccf), frames, left, right)
    slopes = _slopes(log_pitch, options.delta_window)[frames]
    columns = [
        options.pov_scale * _voicing_feature(nccf[frames]) + options.pov_offset,
        options.pitch_scale * (log_pitch[frames] - mean_log_pitch),
        options.delta_pitch_scale * (slopes + options.delta_pitch_noise_stddev * noise),
        log_pitch[frames],
    ]
    return np.column_stack(columns).astype(np.float32)


def process(stages: Iterable[tuple[Array, bool]], options: ProcessingOptions, key: str) -> Array:
    """The features of what `track` yields. A frame is made once its right context is there, and is not revised."""
    rng = np.random.default_rng(utterance_seed(options.srand, key) % 2**64)
    parts = [np.empty((0, 4), np.float32)]
    done = 0
    for raw, finished in stages:
        ready = len(raw) if finished else len(raw) - options.normalization_right_context
        if ready > done:
            parts.append(_features(raw, done, ready, rng.standard_normal(ready - done), options))
            done = ready
    feats = np.concatenate(parts)[:, options.columns]
    lead_in = feats[:1].repeat(options.delay, axis=0)
    return np.concatenate([lead_in, feats])
