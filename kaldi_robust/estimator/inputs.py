"""The estimator's input features: the power in each band, against its recent past.

They are all ratios, so the level of the audio does not matter.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.elementary import log
from kaldi_robust.native.kernel import address_of, kernel
from kaldi_robust.native.lanes import LANES, Floats, at_address, load, splat, store, total

# All stored weights depend on these.
CHANNELS = 3
INPUT_SCALE = 0.3
FLOOR = 1e-7  # of the level
SLOW_FRAMES, FAST_FRAMES = 300, 15

SILENCE = 1e-10  # a power that only digital silence stays under
SILENCE_DEPTH = 2.0  # it counts as an ordinary pause, with logarithms this far under their means
_AMPLITUDE, _SLOW_COUNT, _FAST_COUNT = 0, 1, 2


def input_state_size(bands: int) -> int:
    """The floats that `frame_inputs` keeps: three counters as doubles, the slow and the fast means, and scratch."""
    return LANES + 2 * bands + CHANNELS * LANES


def frame_inputs(bands: Floats, count: int, address: int, inputs: Floats) -> float:
    """In a kernel, on the state at that address: from a frame's powers to its input features. It returns the level."""
    counters = at_address(address, np.float64)
    slow = at_address(address, np.float32)[LANES:]
    fast = slow[count:]
    scratch = fast[count:]
    sums = splat(0, np.float32)
    for n in range(0, count, LANES):
        sums = sums + load(bands, n)
    power = total(sums) / count
    sounding = power > SILENCE
    if sounding:
        counters[_SLOW_COUNT] = min(counters[_SLOW_COUNT] + 1, SLOW_FRAMES)
        counters[_FAST_COUNT] = min(counters[_FAST_COUNT] + 1, FAST_FRAMES)
        counters[_AMPLITUDE] += (power**0.5 - counters[_AMPLITUDE]) / counters[_SLOW_COUNT]
    level = counters[_AMPLITUDE] ** 2 if counters[_SLOW_COUNT] else 1.0
    for n in range(0, count, LANES):
        mean, recent = load(slow, n), load(fast, n)
        logs = mean - SILENCE_DEPTH
        if sounding:
            logs = log(load(bands, n) + FLOOR * level)
            mean = mean + (logs - mean) * (1 / counters[_SLOW_COUNT])
            recent = recent + (load(bands, n) - recent) * (1 / counters[_FAST_COUNT])
            store(slow, n, mean)
            store(fast, n, recent)
        store(scratch, 0, logs - log(splat(level, np.float32)))
        store(scratch, LANES, logs - mean)
        store(scratch, 2 * LANES, logs - (log(recent + FLOOR * level) if counters[_FAST_COUNT] else mean))
        for lane in range(LANES):
            for channel in range(CHANNELS):
                inputs[(n + lane) * CHANNELS + channel] = scratch[channel * LANES + lane] * np.float32(INPUT_SCALE)
    return level if sounding else 0.0


@kernel
def _input_features(powers: Floats, frames: int, count: int, address: int, inputs: Floats, levels: Floats) -> None:
    for t in range(frames):
        levels[t] = frame_inputs(powers[t * count :], count, address, inputs[t * count * CHANNELS :])


class InputFeatures:
    """The running averages of one source of audio. Digital silence leaves them as they are."""

    def __init__(self, bands: int) -> None:
        if bands % LANES:
            raise ValueError(f"{bands} bands are not a multiple of {LANES}")
        self.bands = bands
        self.memory = np.zeros(input_state_size(bands), np.float32)

    def prime(self, powers: Array) -> None:
        """Start from the averages of frames that are still to come."""
        means = powers.mean(axis=1)
        sounding = means > SILENCE
        if not sounding.any():
            return
        amplitude = float(np.sqrt(means[sounding]).mean())
        counters = self.memory[:LANES].view(np.float64)
        counters[_AMPLITUDE] = amplitude
        counters[_SLOW_COUNT] = min(sounding.sum(), SLOW_FRAMES)
        counters[_FAST_COUNT] = 0
        logs = np.log(powers[sounding] + np.float32(FLOOR * amplitude**2))
        self.memory[LANES : LANES + self.bands] = logs.mean(axis=0)

    def __call__(self, powers: Array) -> tuple[Array, Array]:
        """For the next (frames, bands) powers, the network's inputs and the running level, which is 0 in silence.

        The inputs are log powers less the level, less their band's mean over 3 s, and less its power over 0.15 s.
        """
        frames = len(powers)
        if powers.shape != (frames, self.bands):
            raise ValueError(f"powers of shape {powers.shape} do not have {self.bands} bands")
        inputs = np.empty((frames, self.bands, CHANNELS), np.float32)
        levels = np.empty(frames, np.float32)
        _input_features(powers, frames, self.bands, address_of(self.memory), inputs, levels)
        return inputs, levels
