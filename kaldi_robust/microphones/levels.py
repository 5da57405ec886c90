"""The energies of some bands of speech over time, by which channels are compared. They cost little to make."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import to_matrix
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.lazy import Signal, pieces
from kaldi_robust.dsp.resample import zero_padded
from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.dsp.tracks import in_steps, moving_sums
from kaldi_robust.estimator.bands import bin_frequencies
from kaldi_robust.io.audio.spool import Collector

EDGES = np.array([125, 300, 500, 750, 1050, 1450, 2000, 2700, 3700])
"""Of the bands, in Hz. A telephone passes them all."""
BANDS = len(EDGES) - 1
FRAME_SECONDS = 0.016
STEP = 16
"""The frames of a step, which is the unit of all that is known about a recording as a whole."""
CHUNK = 128 * STEP
"""The frames that are worked on at a time."""

_RANGE = 1e-6  # sound so far under a band's loudest is taken for none
_DEAD = 10**-6.5  # of the loudest, which leaves dither among the dead
_QUIET_PERCENT = 10
_OVER_NOISE = 2.5
_UNDER_LOUDEST = 1e-4
_TREND_FRAMES = 8  # on each side
_LARGEST_SWING = 1.5  # so that the edges of a gap count no more than a syllable


@lru_cache(maxsize=4)
def _analysis(rate: float) -> tuple[FrameOptions, FilterBank]:
    framing = FrameOptions(
        sample_frequency=rate,
        frame_shift=1000 * FRAME_SECONDS,
        frame_length=2000 * FRAME_SECONDS,
        dither=0,
        preemphasis_coefficient=0,
        window_type="hanning",
        snip_edges=False,
    )
    return framing, FilterBank(band_of(bin_frequencies(framing)) == np.arange(BANDS)[:, None])


def band_of(hertz: Array) -> Array:
    """The band of each frequency: -1 under the first, and `BANDS` above the last."""
    return np.searchsorted(EDGES, hertz, "right") - 1


def frame_shift(rate: float) -> int:
    """Frame n is centred on the nth run of so many samples."""
    return _analysis(rate)[0].shift_samples


def _collector(frames: int, channels: int) -> Collector:
    """For one channel's energies or swings. All those are held together, and twice while their pieces are joined."""
    return Collector(4 * channels * frames * BANDS, BANDS)


def band_energies(samples: Signal, rate: float) -> list[Signal]:
    """The (frames, bands) energies of each of (samples, channels). Those of a long recording wait on disk."""
    framing, bank = _analysis(rate)
    channels = samples.shape[1]
    framers = [Framer(framing) for _ in range(channels)]
    results = [_collector(framing.num_frames(len(samples)), channels) for _ in range(channels)]
    for piece, last in pieces(samples):
        for signal, framer, result in zip(piece.T, framers, results, strict=True):
            framer.add(signal, last)
            for run in framer.spectra():
                result.add(to_matrix(bank(run.bins), run.frames))
    return [result.signal() for result in results]


def dead_frames(totals: Array, loudest: Array | float) -> Array:
    """Where the energy of all bands is that of digital silence, or of dither."""
    return np.asarray(totals <= _DEAD * loudest)


def swings(energies: Array, least: Array) -> Array:
    """How each band's log energy moves about its trend. Two channels that hear one voice swing together."""
    logs = np.log(energies + least)
    counts = moving_sums(np.ones((len(logs), 1)), _TREND_FRAMES, _TREND_FRAMES).astype(np.float32)
    trend = moving_sums(logs, _TREND_FRAMES, _TREND_FRAMES) / counts
    return np.asarray((logs - trend).clip(-_LARGEST_SWING, _LARGEST_SWING))


class Levels(NamedTuple):
    """One channel of a recording."""

    energies: Signal
    """(frames, bands)."""
    swings: Signal
    """The same shape."""
    steps: Array
    """The energy of each step."""
    noise: Array
    """Each band's energy in a frame of a pause."""

    @classmethod
    def of(cls, energies: Signal, channels: int) -> Levels:
        """`channels` is how many there are like it, which decides whether a long one waits on disk."""
        starts = range(0, len(energies), CHUNK)
        steps = np.vstack([in_steps(energies[start : start + CHUNK], STEP) for start in starts]) / STEP
        least = _RANGE * steps.max(axis=0) + np.float32(1e-20)
        swung = _collector(len(energies), channels)
        for start in starts:
            swung.add(swings(energies[start : start + CHUNK], least))
        totals = steps.sum(axis=1)
        alive = ~dead_frames(totals, totals.max())
        noise = np.percentile(steps[alive], _QUIET_PERCENT, axis=0) if alive.any() else least
        return cls(energies, swung.signal(), totals, noise)

    @property
    def loud(self) -> Array:
        """The steps that stand out from the pauses, and are not lost under the loudest."""
        return np.asarray(self.steps > max(_OVER_NOISE * self.noise.sum(), _UNDER_LOUDEST * self.steps.max()))

    @property
    def clarity(self) -> float:
        """How far the loud steps stand over the pauses, times the share of the time in which the channel is alive."""
        alive = self.steps[~dead_frames(self.steps, self.steps.max())]
        quiet, loud = np.percentile(alive, [_QUIET_PERCENT, 100 - _QUIET_PERCENT])
        return float(np.log(loud / quiet) * len(alive) / len(self.steps))

    def chunk(self, start: int, length: int) -> tuple[Array, Array]:
        """The energies and the swings from that frame on, with zeros outside the recording."""
        return zero_padded(self.energies, start, length), zero_padded(self.swings, start, length)
