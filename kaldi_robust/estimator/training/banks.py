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
_LEAST_FRAMES = 10
_MARGIN_FRAMES = 8
_SILENT_DECIBELS = 90  # under the loudest frame; what lies deeper is digital silence, and says nothing of the noise
_PAUSE_DECIBELS = 35  # under the loudest frame
_MOST_CLIPPED_SHARE = 1e-3
_RUMBLE = signal.butter(2, 60, "highpass", fs=RATE, output="sos")


class Bank(NamedTuple):
    samples: Array
    """As 16-bit integers."""
    bounds: Array
    """Where each recording starts, and where the last one ends."""
    names: Sequence[str]
    share: float = 1.0
    """How often it is drawn, beside the other banks of its kind."""

    def recording(self, index: int) -> Array:
        return self.samples[self.bounds[index] : self.bounds[index + 1]]

    def part(self, start: int, stop: int) -> Bank:
        """A bank of those samples alone, without names."""
        return Bank(self.samples[start:stop], np.unique(self.bounds.clip(start, stop)) - start, ())

    @property
    def seconds(self) -> float:
        return len(self.samples) / RATE


Banks = Mapping[str, Sequence[Bank]]
"""The banks of each kind. Only speech must be there."""


def _frame_decibels(samples: Array) -> Array:
    frames = signal.sosfilt(_RUMBLE, samples)[: len(samples) // _FRAME * _FRAME].reshape(-1, _FRAME)
    return 10 * np.log10(frames.var(axis=1) + 1e-20)


def is_clean(samples: Array) -> bool:
    """Whether speech is free enough of noise and clipping. Noise in a target would teach the estimator to keep it."""
    if len(samples) < _LEAST_FRAMES * _FRAME:
        return False
    decibels = _frame_decibels(samples)
    quiet, loud = np.percentile(decibels[decibels > decibels.max() - _SILENT_DECIBELS], [5, 97])
    sizes = np.abs(samples)
    clipped_share = np.mean(sizes > 0.98 * sizes.max())
    return bool(loud - quiet >= CLEAN_DECIBELS and clipped_share < _MOST_CLIPPED_SHARE)


def trimmed(samples: Array) -> Array:
    """Speech without most of the silence at its ends."""
    decibels = _frame_decibels(samples)
    first, last = np.flatnonzero(decibels > decibels.max() - _PAUSE_DECIBELS)[[0, -1]]
    return samples[max(first - _MARGIN_FRAMES, 0) * _FRAME : (last + 1 + _MARGIN_FRAMES) * _FRAME]


def at_bank_level(samples: Array) -> Array:
    """Samples that are not all alike, as a bank holds them: 16-bit integers at `LEVEL`, or as near it as they fit."""
    peak = np.abs(samples, dtype=np.float64).max()
    gain = min(LEVEL / samples.std(), np.iinfo(np.int16).max / peak)
    return (samples * gain).round().astype(np.int16)


def make_bank(recordings: Iterable[tuple[str, Array]], share: float = 1.0) -> Bank:
    """A bank of named recordings at 16 kHz. All get one level, and silent ones are left out."""
    names = []
    parts = []
    for name, samples in recordings:
        if len(samples) and samples.std():
            parts.append(at_bank_level(samples))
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
    index = json.loads(path.with_suffix(".json").read_text())
    samples = np.load(path.with_suffix(".npy"), mmap_mode="r")
    return Bank(np.asarray(samples), np.array(index["bounds"]), index["names"], index["share"])


def load_banks(folder: Path) -> Banks:
    """The banks in a folder, whose files are named KIND-NAME."""
    banks = {kind: [load_bank(path) for path in sorted(folder.glob(f"{kind}-*.json"))] for kind in KINDS}
    if not banks["speech"]:
        raise InputError(f"{folder} has no bank of speech")
    return banks
