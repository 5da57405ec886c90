"""From the NCCF and the pitch to the features that a recogniser takes: section 3 of the paper."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.dither import utterance_seed
from kaldi_robust.features.pitch.options import ProcessingOptions


def _chance_of_voicing(nccf: Array) -> Array:
    """The paper's fit to the Keele database."""
    a = np.minimum(np.abs(nccf), 1)
    odds = -5.2 + 5.4 * np.exp(7.5 * (a - 1)) + 4.8 * a - 2 * np.exp(-10 * a) + 4.2 * np.exp(20 * (a - 1))
    return np.asarray(1 / (1 + np.exp(-odds)))


def _features(raw: Array, frames: Array, noise: Array, options: ProcessingOptions) -> Array:
    """All four, for those rising frames of `raw`."""
    left, right, window = options.normalization_left_context, options.normalization_right_context, options.delta_window
    first = max(int(frames[0]) - max(left, window), 0)
    nccf, pitch = raw[first : int(frames[-1]) + max(right, window) + 1].astype(np.float64).T
    at, logs, chance = frames - first, np.log(pitch), _chance_of_voicing(nccf)
    sums = np.pad(np.cumsum([chance, chance * logs], axis=1), ((0, 0), (1, 0)))
    weight, total = sums[:, np.minimum(at + min(right, len(logs)) + 1, len(logs))] - sums[:, np.maximum(at - left, 0)]
    steps = np.arange(-window, window + 1)
    slope = np.correlate(np.pad(logs, window, "edge"), steps / np.square(steps).sum())[at]
    columns = [
        options.pov_scale * ((1.0001 - nccf[at].clip(-1, 1)) ** 0.15 - 1) + options.pov_offset,
        options.pitch_scale * (logs[at] - total / weight),
        options.delta_pitch_scale * (slope + options.delta_pitch_noise_stddev * noise),
        logs[at],
    ]
    return np.column_stack(columns).astype(np.float32)


def process(stages: Iterable[tuple[Array, bool]], options: ProcessingOptions, key: str) -> Array:
    """From what `track` gives. Each frame is made as soon as its right context is there, and is not revised."""
    rng = np.random.default_rng(utterance_seed(options.srand, key) % 2**64)
    parts, done = [np.empty((0, 4), np.float32)], 0
    for raw, finished in stages:
        if (ready := len(raw) - (0 if finished else options.normalization_right_context)) > done:
            parts.append(_features(raw, np.arange(done, ready), rng.standard_normal(ready - done), options))
            done = ready
    feats = np.concatenate(parts)[:, options.columns]
    return np.concatenate([feats[:1].repeat(options.delay, axis=0), feats])
