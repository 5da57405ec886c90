"""What the estimator hears, in plain NumPy: band powers, and those against their recent past.

The package computes the same in kernels, and its tests hold the two together.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

RATE, FRAME, SHIFT, FFT_SIZE = 16000, 400, 160, 512
BANDS = 128
PREEMPHASIS = 0.97
FLOOR = 1e-7  # of the level
SLOW_FRAMES, FAST_FRAMES = 300, 15

BIN_HZ = np.arange(FFT_SIZE // 2 + 1) * RATE / FFT_SIZE
# One band for each bin below 2 kHz, where harmonics tell a voice from noise, and wider ones above.
CENTRES_HZ = np.concatenate([BIN_HZ[:64], np.geomspace(2000, 8000, 64)])
SPREAD = np.array([np.interp(BIN_HZ, CENTRES_HZ, band) for band in np.eye(BANDS)], np.float32)
POOL = (SPREAD / SPREAD.sum(1, keepdims=True)).T.copy()
WINDOW = (np.hanning(FRAME) ** 0.85).astype(np.float32)


def band_powers(samples: np.ndarray) -> np.ndarray:
    """(frames, BANDS) mean powers, framed as Kaldi does by default, without dither."""
    frames = np.lib.stride_tricks.sliding_window_view(samples.astype(np.float32), FRAME)[::SHIFT]
    frames = frames - frames.mean(1, keepdims=True)
    frames[:, 1:] -= PREEMPHASIS * frames[:, :-1]
    bins = fft.rfft(frames * WINDOW, FFT_SIZE)
    return (bins.real**2 + bins.imag**2) @ POOL


def mel_matrix(bands: int = 40, warp: float = 1.0) -> np.ndarray:
    """(BANDS, bands): from band powers to mel energies between 20 and 7600 Hz."""
    mel = np.log1p(BIN_HZ * warp / 700)
    edges = np.linspace(np.log1p(20 / 700), np.log1p(7600 / 700), bands + 2)
    triangles = np.maximum(1 - np.abs(mel[:, None] - edges[1:-1]) / (edges[1] - edges[0]), 0)
    return (SPREAD @ triangles).astype(np.float32)


def network_inputs(powers: np.ndarray, primed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (rows, frames, BANDS) powers, the (rows, frames, BANDS, 3) inputs and the (rows, frames) level.

    A row that is `primed` has been heard once already, so its slow averages start from those of the whole row.
    """
    rows, frames, _ = powers.shape
    amplitudes = np.sqrt(powers.mean(2))
    inputs, levels = np.empty((rows, frames, BANDS, 3), np.float32), np.empty((rows, frames), np.float32)
    amplitude = amplitudes.mean(1)
    slow = np.log(powers + FLOOR * amplitude[:, None, None] ** 2).mean(1)
    fast = powers[:, 0].copy()
    for t in range(frames):
        step = (1 / np.minimum(t + 1 + frames * primed, SLOW_FRAMES)).astype(np.float32)
        amplitude += step * (amplitudes[:, t] - amplitude)
        levels[:, t] = amplitude**2
        level = levels[:, t, None]
        logs = np.log(powers[:, t] + FLOOR * level)
        slow += step[:, None] * (logs - slow)
        fast += (powers[:, t] - fast) / min(t + 1, FAST_FRAMES)
        for channel, reference in enumerate([np.log(level), slow, np.log(fast + FLOOR * level)]):
            inputs[:, t, :, channel] = logs - reference
    return inputs, levels
