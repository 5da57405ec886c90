"""From a block's samples to the same without leaks, and the check that no speech went with them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.tracks import later, moving_sums, widened
from kaldi_robust.microphones.algebra import mean_power
from kaldi_robust.microphones.guard import Guard
from kaldi_robust.microphones.leaks.block import TINY, Block, Channel, Path, power_of
from kaldi_robust.microphones.leaks.presence import WIDENING
from kaldi_robust.microphones.leaks.remains import LAG_REACH, repeated_frames, turned_down
from kaldi_robust.microphones.leaks.subtraction import subtract_leaks
from kaldi_robust.microphones.levels import frame_shift
from kaldi_robust.microphones.transform import Transform

_WHOLE_BAND = 0.95  # of the frequencies; spectra that have fewer leave sound above them


def _as_samples(channel: Channel, cleaned: Array, transform: Transform) -> Array:
    """Only the change is turned into samples, so that a channel stays as it was where no other party speaks.

    What lies above the spectra is turned down as far as their upper half was.
    """
    length = len(channel.signal)
    result = channel.signal + transform.whole_samples(cleaned - channel.given, length)[0]
    if transform.hertz[-1] < _WHOLE_BAND * transform.rate / 2:
        upper = slice(transform.groups // 2, None)
        before, after = (mean_power(each[upper]).sum(axis=(0, 2)) for each in (channel.given, cleaned))
        losses = 1 - np.sqrt((after + TINY) / (before + TINY)).clip(max=1)
        above = channel.signal - transform.whole_samples(channel.given, length)[0]
        result -= above * np.interp(np.arange(length), transform.centres(0, len(losses)), losses)
    return np.asarray(result)


def _elsewhere(energies: Array, paths: Sequence[Path], repeated: Array, shift: int) -> Array:
    """How much of a channel's sound the other outputs have, by their (frames, channels, bands) energies.

    Those leak into it by `paths`. Near the samples at which it `repeated` them, their lag and gain are not known.
    """
    total = np.zeros_like(energies[:, 0])
    frames = (repeated[:, None] // shift + [-1, 0]).clip(0, len(total) - 1)
    for path in paths:
        sent = later(energies[:, path.source], round(path.samples / shift))
        total += path.gains * sent
        if len(frames):
            total[frames] += moving_sums(sent, 2 * LAG_REACH, 2 * LAG_REACH)[frames] / LAG_REACH
    return total


def without_leaks(samples: Array, rate: float, paths: Sequence[Path], guard: Guard) -> Array:
    """From (channels, samples) to the same."""
    block = Block(samples, rate, paths)
    subtract_leaks(block)
    cleaned = {number: block.energies_of(power_of(channel.cleaned)) for number, channel in block.channels.items()}
    result = samples.copy()
    repeated = {}
    for target in block.targets:
        is_repeated = repeated_frames(block, target, cleaned)
        result[target] = _as_samples(block.channels[target], turned_down(block, target, is_repeated), block.transform)
        repeated[target] = block.transform.centres(0, len(is_repeated))[widened(is_repeated, *WIDENING)]

    energies = guard.energies(result)
    for target in block.targets:
        into = [path for path in paths if path.target == target]
        elsewhere = _elsewhere(energies, into, repeated[target], frame_shift(rate))
        guard.mend(result[target], samples[target : target + 1], elsewhere)
    return result
