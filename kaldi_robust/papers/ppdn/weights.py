"""The batch form of power distribution normalisation: from band powers P to weights w, both (frames, channels).

Equations are those of Kim and Stern, "Power Function-Based Power Distribution Normalization Algorithm for Robust
Speech Recognition". A *ratio* is the logarithm of the arithmetic mean over the geometric mean.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from kaldi_robust.arrays import Array

SILENCE = 1e-8
"""Powers up to this are digital silence, and are left out: one zero would make the geometric mean zero."""

WIDEST_EXPONENTS = 0.1, 100.0
"""Without clipping, these still keep a steady tone or a lone click from having no finite root."""

_RUN_FRAMES = 1 << 14
_TOLERANCE = 1e-4  # convergence is quadratic, so the last step leaves far less than this
_MAX_STEPS = 30
_LEAST_SLOPE = 1e-30  # the ratio of a silent or steady channel does not rise at all


class Distribution:
    """The band powers of one utterance, relative to each channel's peak so that no power of them overflows."""

    def __init__(self, powers: Array) -> None:
        """The powers are overwritten, and all work goes by runs of frames, so that an hour's are held only once."""
        channels = powers.shape[1]
        log_peaks = np.log(powers.max(axis=0, initial=SILENCE))
        self._logs = powers
        self._log_silence = np.log(np.float32(SILENCE)) - log_peaks
        self.counts = np.zeros(channels, np.int64)
        """For each channel, the frames that are not digital silence."""
        sums = np.zeros(channels)
        for logs in self._runs():
            logs[:] = np.log(np.maximum(logs, SILENCE)) - log_peaks
            usable = logs > self._log_silence
            self.counts += usable.sum(axis=0)
            sums += np.sum(logs * usable, axis=0, dtype=np.float64)
        self._mean_log = sums / np.maximum(self.counts, 1)

    def _runs(self) -> Iterator[Array]:
        return (self._logs[first : first + _RUN_FRAMES] for first in range(0, len(self._logs), _RUN_FRAMES))

    def ratios(self, exponents: Array) -> tuple[Array, Array]:
        """Equation 5, the ratio of P**a, and its derivative by a. Both are (channels,), and 0 in a silent channel."""
        total = np.zeros(len(exponents))
        weighted = np.zeros(len(exponents))
        for logs in self._runs():
            raised = np.exp(logs * exponents.astype(np.float32)) * (logs > self._log_silence)
            total += raised.sum(axis=0, dtype=np.float64)
            weighted += (raised * logs).sum(axis=0, dtype=np.float64)
        total = np.maximum(total, 1)  # the peak alone gives 1
        ratios = np.log(total / np.maximum(self.counts, 1)) - exponents * self._mean_log
        slopes = weighted / total - self._mean_log
        return ratios, slopes

    def weights(self, exponents: Array, frames: slice = slice(None)) -> Array:
        """Equation 11, w = (P / max P) ** (a - 1) / a, for those frames."""
        single = exponents.astype(np.float32)
        return np.exp(self._logs[frames] * (single - 1)) / single

    def __len__(self) -> int:
        return len(self._logs)


def batch_exponents(utterances: Sequence[Distribution], clean: Array, most: float, least: float = 1) -> Array:
    """Solve equation 6 for each channel by Newton-Raphson, between two bounds. `clean` has the (channels,) ratios.

    Several utterances meet the clean ratio on average, which is how that was measured; their levels may differ.
    The ratio is convex and rising in the exponent, so after one step the iteration descends to the root.
    """
    channels = len(clean)
    counts = sum((utterance.counts for utterance in utterances), np.zeros(channels))
    exponents = np.ones(channels)
    for _ in range(_MAX_STEPS):
        ratio_sums = np.zeros(channels)
        slope_sums = np.zeros(channels)
        for utterance in utterances:
            ratios, slopes = utterance.ratios(exponents)
            ratio_sums += utterance.counts * ratios
            slope_sums += utterance.counts * slopes
        step = (counts * clean - ratio_sums) / np.maximum(slope_sums, _LEAST_SLOPE)
        previous = exponents
        exponents = np.where(counts > 1, np.clip(previous + step, least, most), 1)
        if np.abs(exponents - previous).max() < _TOLERANCE:
            break
    return exponents
