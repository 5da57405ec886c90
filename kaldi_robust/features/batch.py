"""Features of many signals at once, as a data loader wants them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.features.extractor import Extractor


def batch_feats(
    signals: Iterable[ArrayLike],
    extractor: Extractor,
    *,
    full_scale: float | None = None,
    padding: float = 0.0,
    threads: int = 1,
) -> tuple[Array, Array]:
    """The (signals, most frames, dim) float32 features, filled up with `padding`, and each one's number of frames.

    Each signal is one channel at the extractor's `sample_frequency`, and its position seeds its dither. The kernels
    release the interpreter's lock, so `threads` work at the same time.

    >>> padded, lengths = kr.batch_feats([samples, samples[:8000]], kr.Fbank(num_mel_bins=80))
    >>> padded.shape, lengths.tolist()
    ((2, 198, 80), [198, 48])
    """
    from concurrent.futures import ThreadPoolExecutor

    if threads < 1:
        raise OptionError(f"threads must be at least 1, not {threads}")

    def extract(numbered: tuple[int, ArrayLike]) -> Array:
        position, samples = numbered
        try:
            return extractor(samples, full_scale=full_scale, key=str(position))
        except InputError as error:
            raise InputError(f"signal {position}: {error}") from None

    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            matrices = list(pool.map(extract, enumerate(signals)))
    else:
        matrices = list(map(extract, enumerate(signals)))
    lengths = np.array([len(feats) for feats in matrices], np.int64)
    padded = np.empty((len(matrices), lengths.max(initial=0), extractor.dim), np.float32)
    for row, feats in zip(padded, matrices, strict=True):
        row[: len(feats)] = feats
        row[len(feats) :] = padding
    return padded, lengths
