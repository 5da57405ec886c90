"""From audio to short-time spectra and back, with a gain on each bin. Both ways take the audio in pieces.

Frames go on past both ends of the signal, over zeros, so that every sample lies under a full set of windows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.lazy import Signal, pieces
from kaldi_robust.dsp.overlap_add import (
    PREEMPHASIS,
    OpenSums,
    SynthesisPlan,
    add_block,
    close_sums,
    leading_frames,
    open_sums,
    synthesize,
)
from kaldi_robust.dsp.spectrum import FramePlan, Framer, Spectra
from kaldi_robust.native.kernel import kernel, per_thread
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints


@kernel
def _packed_power(packed: FloatRows, size: int, blocks: int, power: FloatRows) -> None:
    for block in range(blocks):
        x = packed[block * size :]
        rows = power[block * (size // 2 + 1) :]
        rows[0] = x[0] * x[0]
        rows[size // 2] = x[1] * x[1]
        for k in range(1, size // 2):
            rows[k] = x[2 * k] * x[2 * k] + x[2 * k + 1] * x[2 * k + 1]


def packed_power(packed: Array) -> Array:
    """Blocks of power spectra from blocks of packed complex ones."""
    blocks, size, _ = packed.shape
    power = empty_blocks(blocks, size // 2 + 1)
    _packed_power(packed, size, blocks, power)
    return power


class PaddedFramer(Framer):
    """For kernels that pre-emphasise the frames themselves, with `gather_frames`. Only its spans are of use."""

    SAMPLES_BEFORE = 1

    def __init__(self, options: FrameOptions) -> None:
        super().__init__(options)
        self._samples = np.zeros(self.SAMPLES_BEFORE + leading_frames(options) * options.shift_samples, np.float32)

    def add(self, samples: Signal, last: bool) -> None:
        Framer.add(self, samples, False)
        if last:
            # Pre-emphasis turns this decay into zeros.
            decay = self._samples[-1:] * PREEMPHASIS ** np.arange(1, self.options.frame_samples)
            decay[np.abs(decay) <= 1e-20] = 0
            Framer.add(self, decay.astype(np.float32), False)


class Analyzer:
    """Pre-emphasises one signal, and transforms each frame as soon as it is complete."""

    def __init__(self, framing: FrameOptions) -> None:
        self._framer = Framer(framing, packed=True)
        self._framer.add(np.zeros(leading_frames(framing) * framing.shift_samples, np.float32), last=False)
        self._previous = np.zeros(1, np.float32)

    def spectra(self, samples: Signal, last: bool) -> Iterator[Spectra]:
        """The frames that these samples complete; if they are the last, also those that pass the end."""
        framer = self._framer
        for part, ends in pieces(samples, last):
            piece = np.concatenate((self._previous, part), dtype=np.float32)
            self._previous = piece[-1:].copy()
            framer.add(piece[1:] - np.float32(PREEMPHASIS) * piece[:-1], last=False)
            if ends:
                framer.add(np.zeros(framer.options.frame_samples - 1, np.float32), last=False)
            yield from framer.spectra()


@kernel
def _from_spectra(
    signals: Ints,
    count: int,
    places: Ints,
    sums: Floats,
    packed: FloatRows,
    gains: FloatRows,
    frames: int,
    plan: FramePlan,
    synthesis: SynthesisPlan,
    work: FloatRows,
) -> None:
    open_sums(signals, count, synthesis, sums)
    for first in range(0, frames, LANES):
        block = first // LANES
        block_gains = gains[block * (plan.size // 2 + 1) :]
        add_block(packed[block * plan.size :], block_gains, frames - first, places[first:], plan, synthesis, work, sums)
    close_sums(signals, count, synthesis, sums)


@per_thread
def _synthesis_kernel(framing: FrameOptions, tapered: bool) -> Callable[..., None]:
    plan = FramePlan.of(framing)
    return _from_spectra.bound(plan, SynthesisPlan.of(framing, tapered), empty_blocks(1, plan.work_rows))


class Synthesizer:
    """Turns the spectra of an `Analyzer` back into its signal."""

    def __init__(self, framing: FrameOptions, tapered: bool = True) -> None:
        self._framing = framing
        self._tapered = tapered
        self._sums = OpenSums(framing, starts_at_rest=True)

    def samples(self, spectra: Spectra, power_gains: Array) -> Array:
        """Scale the power of each bin, add the frames, and return the samples that no later frame reaches."""
        blocks = count_blocks(spectra.frames)
        size = self._framing.fft_size
        expected = (blocks, size, LANES), (blocks, size // 2 + 1, LANES)
        if (spectra.bins.shape, power_gains.shape) != expected:
            raise ValueError(f"spectra {spectra.bins.shape} and gains {power_gains.shape} should be {expected}")
        make = _synthesis_kernel(self._framing, self._tapered)
        (samples,) = synthesize([self._sums], [spectra.frames], make, spectra.bins, power_gains, spectra.frames)
        return samples
