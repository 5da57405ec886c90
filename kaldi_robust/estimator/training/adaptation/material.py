"""A user's noise, speech and rooms as banks, with a part of the first two held out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from kaldi_robust.estimator.bands import RATE
from kaldi_robust.estimator.training.banks import Bank, Banks

OWN_NOISE = "own"
"""The kind of the one bank that holds the user's noise."""

_HELD_OUT_SHARE = 0.15
_NARROW_HERTZ = 4500
_NARROW_SHARE = 1e-4  # narrow audio has less than this share of its power above that frequency
_PROBES = 200
_PROBE_SAMPLES = 2048


def _is_narrow(bank: Bank) -> bool:
    """Whether most of the audio has only the telephone's band."""
    starts = np.linspace(0, len(bank.samples) - _PROBE_SAMPLES, _PROBES).astype(int)
    probes = bank.samples[starts[:, None] + np.arange(_PROBE_SAMPLES)]
    hertz, powers = signal.welch(probes, RATE, "blackmanharris", nperseg=512)
    high_shares = powers[:, hertz > _NARROW_HERTZ].sum(axis=1) / (powers.sum(axis=1) + 1e-9)
    return bool(np.median(high_shares) < _NARROW_SHARE)


def _split(bank: Bank) -> tuple[Bank, Bank]:
    """The start of a bank, and the end that is held out."""
    cut = int((1 - _HELD_OUT_SHARE) * len(bank.samples))
    return bank.part(0, cut), bank.part(cut, len(bank.samples))


class Material(NamedTuple):
    training: Banks
    held_out: Banks
    narrow_noise: bool
    """Whether the noise has only the telephone's band."""
    narrow_speech: bool
    """Whether the speech has only the telephone's band."""

    @classmethod
    def of(cls, noise: Bank, speech: Bank, rooms: Sequence[Bank]) -> Material:
        training_noise, held_out_noise = _split(noise)
        training_speech, held_out_speech = _split(speech)
        return cls(
            training={OWN_NOISE: [training_noise], "speech": [training_speech], "rooms": rooms},
            held_out={OWN_NOISE: [held_out_noise], "speech": [held_out_speech], "rooms": rooms},
            narrow_noise=_is_narrow(training_noise),
            narrow_speech=_is_narrow(training_speech),
        )
