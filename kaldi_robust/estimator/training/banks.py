"""Audio to train on, decoded once. A bank is the recordings of one corpus, end to end, at 16 kHz."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.estimator.bands import RATE

KINDS = ("speech", "noise", "music", "rooms")
LEVEL = 2000
"""The standard deviation of every recording, where its peaks allow."""
CLEAN_DECIBELS = 38
"""In speech that may serve as a target, the loud frames lie this far over the quiet ones."""

_FRAME = RATE // 50
_MARGIN_FRAMES = 8
_RUMBLE = signal.butter(2, 60, "highpass", fs=RATE, output="sos")


class Bank(NamedTuple):
    samples: Array
    bounds: Array
    """Where each recording starts, and where the last one ends."""
    names: Sequence[str]
    share: float = 1.0
    """How often it is drawn, beside the other banks of its kind."""

    def recording(self, index: int) -> Array:
        return self.samples[self.bounds[index] : self.bounds[index + 1]]

    @property
    def minutes(self) -> float:
        return len(self.samples) / RATE / 60


Banks = Mapping[str, Sequence[Bank]]
"""By kind. Only speech must be there."""


def _frame_decibels(samples: Array) -> Array:
    frames = signal.sosfilt(_RUMBLE, samples)[: len(samples) // _FRAME * _FRAME].reshape(-1, _FRAME)
    return 10 * np.log10(frames.var(axis=1) + 1e-20)


def is_clean(samples: Array) -> bool:
    """Whether speech is free enough of noise and clipping. Noise in a target would teach the estimator to keep it."""
    if len(samples) < 10 * _FRAME:
        return False
    decibels, peak = _frame_decibels(samples), np.abs(samples).max()
    quiet, loud = np.percentile(decibels[decibels > decibels.max() - 90], [5, 97])
    return bool(loud - quiet >= CLEAN_DECIBELS and np.mean(np.abs(samples) > 0.98 * peak) < 1e-3)


def trimmed(samples: Array) -> Array:
    """Speech without most of the silence at its ends."""
    decibels = _frame_decibels(samples)
    first, last = np.flatnonzero(decibels > decibels.max() - 35)[[0, -1]]
    return samples[max(first - _MARGIN_FRAMES, 0) * _FRAME : (last + 1 + _MARGIN_FRAMES) * _FRAME]


def make_bank(recordings: Iterable[tuple[str, Array]], share: float = 1.0) -> Bank:
    """From names and samples at 16 kHz. All get one level, and silent ones are left out."""
    names, parts = [], []
    for name, samples in recordings:
        if len(samples) and (spread := samples.std()):
            gain = min(LEVEL / spread, 32767 / np.abs(samples, dtype=np.float64).max())
            parts.append((samples * gain).round().astype(np.int16))
            names.append(name)
    if not parts:
        raise InputError("there is no usable audio")
    return Bank(np.concatenate(parts), np.cumsum([0, *map(len, parts)]), names, share)


def save_bank(bank: Bank, path: Path) -> None:
    """Write the samples as .npy, and then the rest as .json."""
    np.save(path.with_suffix(".npy"), bank.samples)
    index = {"bounds": bank.bounds.tolist(), "names": list(bank.names), "share": bank.share}
    path.with_suffix(".json").write_text(json.dumps(index))


def load_bank(path: Path) -> Bank:
    index, samples = json.loads(path.with_suffix(".json").read_text()), np.load(path.with_suffix(".npy"), "r")
    return Bank(np.asarray(samples), np.array(index["bounds"]), index["names"], index["share"])


def load_banks(folder: Path) -> Banks:
    """Those named KIND-NAME."""
    banks = {kind: [load_bank(path) for path in sorted(folder.glob(f"{kind}-*.json"))] for kind in KINDS}
    if not banks["speech"]:
        raise InputError(f"{folder} has no bank of speech")
    return banks
