"""Random numbers, choices and curves."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.simulate import RATE

Rng: TypeAlias = "np.random.Generator"  # in quotes, since naming it would load that part of NumPy

_WANDER_STEP = 16  # samples for which the curve stands still, which saves time


def seeded_by(name: str) -> Rng:
    """A generator that draws the same for that name in every run."""
    return np.random.default_rng(zlib.crc32(name.encode()))


def chance(rng: Rng, probability: float) -> bool:
    """True with that probability."""
    return rng.random() < probability


def log_uniform(rng: Rng, low: float, high: float) -> float:
    """A number between two positive ones, whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def index_by_share(rng: Rng, shares: Sequence[float]) -> int:
    """The index of one of the shares, drawn in proportion to them."""
    return int(rng.choice(len(shares), p=np.array(shares) / np.sum(shares)))


def wander(rng: Rng, length: int, per_second: float) -> Array:
    """`length` samples of a curve of about unit size, which turns `per_second` times a second."""
    knots = rng.normal(size=2 + int(per_second * length / RATE))
    places = np.linspace(0, len(knots) - 1, length // _WANDER_STEP + 1)
    coarse = np.interp(places, np.arange(len(knots)), knots)
    return coarse.astype(np.float32).repeat(_WANDER_STEP)[:length]
