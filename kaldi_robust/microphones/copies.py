"""Whether channels are copies of one microphone, as in most stereo files of speech."""

from __future__ import annotations

import numpy as np

from kaldi_robust.dsp.lazy import Signal, pieces

_SAME = 0.999  # the correlation of the samples' differences, which two microphones a centimetre apart stay under


def are_copies(samples: Signal, channels: list[int]) -> bool:
    """Whether those of (samples, channels) differ only in gain, in sign, and by a little noise.

    The first piece with sound mostly shows that they do not, and then no more is read.
    """
    products = np.zeros((len(channels), len(channels)))
    for piece, last in pieces(samples):
        differences = np.diff(piece[:, channels].astype(np.float32), axis=0)
        products += differences.T @ differences
        sizes = np.sqrt(products.diagonal())
        # Dither makes copies differ in a pause, so an early answer needs sound well above it.
        is_telling = last or sizes.min() ** 2 > 1e4 * len(piece)
        if is_telling and (np.abs(products[0]) < _SAME * sizes[0] * sizes).any():
            return False
    return True
