"""Whether channels are copies of one microphone, as in most stereo files of speech."""

from __future__ import annotations

import numpy as np

from kaldi_robust.dsp.lazy import Signal, pieces

_SAME = 0.002  # of the energy of the samples' differences; two microphones a centimetre apart differ by more
_OVER_DITHER = 1e4  # the energy of a sample


def are_copies(samples: Signal, channels: list[int]) -> bool:
    """Whether those of (samples, channels) differ only in gain, in sign, and by a little noise.

    That must hold in every piece, or a short gap in one of them would go unseen.
    """
    loudest = np.zeros(len(channels))
    most_unlike = np.zeros(len(channels))
    for piece, _ in pieces(samples):
        differences = np.diff(piece[:, channels].astype(np.float64), axis=0)
        energies = np.einsum("nc,nc->c", differences, differences)
        alike = np.square(differences[:, 0] @ differences) / (energies[0] * energies + 1e-30)
        if energies.min() > _OVER_DITHER * len(piece) and alike.min() < 1 - 10 * _SAME:
            return False  # most arrays end here, in their first piece
        unlike = energies * (1 - alike)
        unlike[0] = energies[0] * (1 - alike.min())
        np.maximum(loudest, energies, out=loudest)
        np.maximum(most_unlike, unlike, out=most_unlike)
    return bool((most_unlike <= _SAME * loudest).all())
