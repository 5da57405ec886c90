"""Linear prediction on float64 blocks. A predictor is A(z) = 1 + a[1] / z + ... + a[p] / z**p, with a[0] = 1."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows, maximum, splat

_SMALLEST_ERROR = float(np.finfo(np.float32).tiny)
_SMALLEST_GAIN = 1e-5  # Kaldi's bound on 1 - k**2, which keeps a constant signal finite


@kernel
def _levinson_durbin(autocorrelation: DoubleRows, blocks: int, order: int, lpc: DoubleRows, errors: DoubleRows) -> None:
    for block in range(blocks):
        r = autocorrelation[block * (order + 1) :]
        a = lpc[block * (order + 1) :]
        a[0] = 1
        error = maximum(r[0], _SMALLEST_ERROR)
        for i in range(1, order + 1):
            residual = r[i]
            for j in range(1, i):
                residual = residual + a[j] * r[i - j]
            reflection = -residual / error
            for j in range(1, i // 2 + 1):
                a[j], a[i - j] = a[j] + reflection * a[i - j], a[i - j] + reflection * a[j]
            a[i] = reflection
            error = maximum(error * maximum(1 - reflection * reflection, _SMALLEST_GAIN), _SMALLEST_ERROR)
        errors[block] = error


def as_double_blocks(blocks: Array) -> Array:
    """Blocks of lags or coefficients, checked and as kernels take them."""
    if blocks.ndim != 3 or blocks.shape[1] < 1 or blocks.shape[2] != LANES:
        raise ValueError(f"expected blocks of order + 1 rows, not an array of shape {blocks.shape}")
    return np.ascontiguousarray(blocks, np.float64)


def levinson_durbin(autocorrelation: Array) -> tuple[Array, Array]:
    """Predictors (blocks, order + 1, LANES) and their residual energies (blocks, LANES), from lags 0 to order.

    Silence gives A(z) = 1.
    """
    autocorrelation = as_double_blocks(autocorrelation)
    blocks, lags, _ = autocorrelation.shape
    lpc = np.empty_like(autocorrelation)
    errors = np.empty((blocks, LANES))
    _levinson_durbin(autocorrelation, blocks, lags - 1, lpc, errors)
    return lpc, errors


@kernel
def _lpc_to_cepstra(lpc: DoubleRows, blocks: int, order: int, count: int, cepstra: DoubleRows) -> None:
    for block in range(blocks):
        a = lpc[block * (order + 1) :]
        c = cepstra[block * count :]
        c[0] = 0
        for n in range(1, count):
            value = a[n] * n if n <= order else splat(0, np.float64)
            for k in range(max(1, n - order), n):
                value = value + k * c[k] * a[n - k]
            c[n] = value * (-1 / n)


def lpc_to_cepstra(lpc: Array, count: int) -> Array:
    """The first `count` cepstra of 1 / A(z), as blocks. c[0] is 0: the gain is the caller's to add."""
    lpc = as_double_blocks(lpc)
    if count < 1:
        raise ValueError(f"at least one cepstrum is needed, not {count}")
    cepstra = np.empty((len(lpc), count, LANES))
    _lpc_to_cepstra(lpc, len(lpc), lpc.shape[1] - 1, count, cepstra)
    return cepstra
