"""The spectra of the channels that leaks connect, and when each one's own party speaks.

Powers are (frames, groups of bins, LANES), and energies are (frames, bands), in the bands of `levels`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.tracks import in_steps, later, moving_sums, widened, with_decay
from kaldi_robust.microphones.algebra import mean_power
from kaldi_robust.microphones.leaks.presence import WIDENING
from kaldi_robust.microphones.levels import BANDS, band_of
from kaldi_robust.microphones.transform import OVERLAP, Transform, transform_for
from kaldi_robust.native.lanes import LANES

TINY = np.float32(1e-10)

_FRAME_SECONDS = 0.032
_DECAY = 0.5  # of an echo in one frame, as in a room that rings for 0.6 s
_DECAY_FRAMES = 16
_NOISE_FRAMES = 8
_MOST_MARGIN = 10.0  # by which a party's own speech stands above the leaks into its channel
_OVER_NOISE = 4.0
_OWN_SHARE = 0.3  # of a frame's energy


class Path(NamedTuple):
    """A leak between channels that are on one clock."""

    source: int
    target: int
    samples: float
    """How late it comes."""
    gains: Array
    """For each band, its energy over that of the source."""


def power_of(spectra: Array) -> Array:
    return mean_power(spectra).swapaxes(0, 1)


class Channel:
    def __init__(self, signal: Array, transform: Transform) -> None:
        self.signal = signal
        self.given = transform.whole_spectra(signal[None])
        self.cleaned = self.given
        """The spectra after the latest round of subtraction."""
        powers = power_of(self.given)
        self.given_sums = powers.sum(axis=2)
        """The (frames, groups) power."""
        is_dead = ~np.asarray(powers.any(axis=(1, 2)))
        is_dead[[0, -1]] = True  # the outermost windows pass the block's ends
        self._is_whole = ~widened(is_dead, OVERLAP, OVERLAP)
        self.noise = self.noise_in(powers)

    def noise_in(self, powers: Array) -> Array:
        """The mean power of each group's quietest quarter seconds, outside the channel's gaps."""
        alive = powers[self._is_whole] if self._is_whole.sum() >= _NOISE_FRAMES else powers
        steps = in_steps(alive, _NOISE_FRAMES)[: max(len(alive) // _NOISE_FRAMES, 1)] / _NOISE_FRAMES
        quietest = steps.sum(axis=2).argsort(axis=0)[: len(steps) // 10 + 1]
        return np.asarray(np.take_along_axis(steps, quietest[:, :, None], axis=0).mean(axis=0)) + TINY


class Turns(NamedTuple):
    """What a channel's levels say of its own party, before anything is subtracted."""

    cells: Array
    """The (frames, groups) in which that party is heard above the leaks."""
    dominates: Array
    """The frames of which those cells are a good part."""
    speaks: Array
    """The same, with the frames around them."""


class Block:
    def __init__(self, samples: Array, rate: float, paths: Sequence[Path]) -> None:
        self.transform = transform_for(rate, _FRAME_SECONDS)
        self._paths = paths
        bands = band_of(self.transform.hertz[LANES // 2 :: LANES])
        self.to_bands = (bands[:, None] == np.arange(BANDS)).astype(np.float32)
        self.bands = bands.clip(0, BANDS - 1)
        """The nearest band to each group of bins."""
        numbers = sorted({number for path in paths for number in (path.source, path.target)})
        self.channels = {number: Channel(samples[number], self.transform) for number in numbers}
        energies = {number: channel.given_sums @ self.to_bands for number, channel in self.channels.items()}
        self.turns = {number: self._turns(number, energies) for number in numbers}
        self.targets = [number for number in numbers if self.paths_into(number)]

    def energies_of(self, powers: Array) -> Array:
        return np.asarray(np.einsum("tgl->tg", powers) @ self.to_bands)

    def lag(self, path: Path) -> int:
        """In frames."""
        return round(path.samples / self.transform.shift)

    def gains_back(self, path: Path) -> Array:
        """Those of the opposite path, which are 0 if there is none."""
        back = (each.gains for each in self._paths if (each.source, each.target) == (path.target, path.source))
        return next(back, np.zeros(BANDS))

    def paths_into(self, target: int) -> list[Path]:
        """Those from the parties who speak in this block."""
        return [path for path in self._paths if path.target == target and self.turns[path.source].speaks.any()]

    def _turns(self, number: int, energies: dict[int, Array]) -> Turns:
        """Strong leaks leave less room for a margin, since a party must still stand above the echo of its own."""
        own = energies[number]
        bar = np.zeros_like(own)
        for path in (path for path in self._paths if path.target == number):
            margin = np.clip((path.gains * self.gains_back(path) + TINY) ** -0.5, 1, _MOST_MARGIN)
            arriving = with_decay(later(energies[path.source], self.lag(path)), _DECAY, _DECAY_FRAMES)
            np.maximum(bar, margin * path.gains * arriving, out=bar)
        is_own = own > bar + _OVER_NOISE * self.energies_of(self.channels[number].noise[None])
        stands_out = (own * is_own).sum(axis=1) > _OWN_SHARE * own.sum(axis=1)
        # It must last for three frames, since a room may favour one harmonic of a leak for a moment.
        dominates = widened(moving_sums(stands_out, 1, 1) == 3, 1, 1)
        return Turns(is_own[:, self.bands], dominates, widened(dominates, *WIDENING))

    def expected(self, target: int) -> Array:
        """The power of all leaks into a channel, by the survey's gains and the sources as they are cleaned so far."""
        total = np.zeros((*self.channels[target].given_sums.shape, LANES), np.float32)
        for path in self.paths_into(target):
            lag = self.lag(path)
            frames = np.flatnonzero(later(self.turns[path.source].speaks, lag))
            sent = power_of(self.channels[path.source].cleaned[:, frames - lag])
            total[frames] += sent * path.gains[self.bands, None]
        return with_decay(total, _DECAY, _DECAY_FRAMES)
