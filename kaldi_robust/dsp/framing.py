"""Where frames lie in a signal, and the window that shapes them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import OptionError
from kaldi_robust.options import Options, option

MAX_FRAME_SAMPLES = 1 << 17
WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")


def single(value: float) -> float:
    """`value` rounded to single precision, in which Kaldi holds its options. That moves some counts of samples."""
    return float(np.float32(value))


@dataclass(frozen=True, kw_only=True)
class FrameOptions(Options):
    """Kaldi's framing options, with its defaults."""

    _GROUP = "Framing"

    sample_frequency: float = option(16000.0, "Sample rate of the audio, in Hz", minimum=1, maximum=1e7)
    frame_length: float = option(25.0, "Length of a frame, in milliseconds", above=0, maximum=1e6)
    frame_shift: float = option(10.0, "Time from one frame to the next, in milliseconds", above=0, maximum=1e6)
    dither: float = option(
        1.0, "Standard deviation of the noise added to each frame; 0 turns it off", minimum=-1e6, maximum=1e6
    )
    seed: int = option(0, "Seed of the dither, which is combined with each utterance's key")
    preemphasis_coefficient: float = option(0.97, "The c in x[n] - c * x[n-1]", minimum=0, maximum=1)
    remove_dc_offset: bool = option(True, "Subtract each frame's mean from it")
    window_type: str = option("povey", "Shape of the window", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "Constant term of the blackman window", minimum=-10, maximum=10)
    round_to_power_of_two: bool = option(True, "Pad each frame with zeros to a power of two before the FFT")
    snip_edges: bool = option(
        True, "Keep only frames that lie wholly in the audio; if false, reflect its ends and give one frame per shift"
    )
    allow_downsample: bool = option(False, "Resample audio whose rate is above --sample-frequency")
    allow_upsample: bool = option(False, "Resample audio whose rate is below --sample-frequency")
    max_feature_vectors: int = option(-1, "Without effect, as in Kaldi's offline programs")

    def __post_init__(self) -> None:
        super().__post_init__()
        rate = f"at --sample-frequency={self.sample_frequency:g}"
        if not 2 <= self.frame_samples <= MAX_FRAME_SAMPLES:
            raise OptionError(
                f"--frame-length={self.frame_length:g} (milliseconds) is {self.frame_samples} samples {rate}; "
                f"a frame must have from 2 to {MAX_FRAME_SAMPLES}"
            )
        if self.shift_samples < 1:
            raise OptionError(f"--frame-shift={self.frame_shift:g} (milliseconds) is under one sample {rate}; raise it")
        if self.fft_size % 2:
            raise OptionError(
                f"--frame-length={self.frame_length:g} is {self.frame_samples} samples {rate}, and the FFT needs an "
                "even number; change it, or use --round-to-power-of-two=true"
            )

    def _to_samples(self, milliseconds: float) -> int:
        # Kaldi holds both options as float32 and truncates; a count that is off by one changes every frame.
        return int(single(self.sample_frequency) * 0.001 * single(milliseconds))

    @cached_property
    def frame_samples(self) -> int:
        return self._to_samples(self.frame_length)

    @cached_property
    def shift_samples(self) -> int:
        return self._to_samples(self.frame_shift)

    @cached_property
    def fft_size(self) -> int:
        return self._least_fft_size

    @property
    def _least_fft_size(self) -> int:
        """The points that a frame needs. A subclass may pad its `fft_size` beyond them."""
        if self.round_to_power_of_two:
            return 1 << (self.frame_samples - 1).bit_length()
        return self.frame_samples

    @cached_property
    def window(self) -> Array:
        """The window's float32 weights."""
        phase = 2 * np.pi * np.arange(self.frame_samples) / (self.frame_samples - 1)
        cosine = np.cos(phase)
        shapes = {
            "povey": (0.5 - 0.5 * cosine) ** 0.85,
            "hamming": 0.54 - 0.46 * cosine,
            "hanning": 0.5 - 0.5 * cosine,
            "rectangular": np.ones_like(phase),
            "sine": np.sin(phase / 2),
            "blackman": self.blackman_coeff - 0.5 * cosine + (0.5 - self.blackman_coeff) * np.cos(2 * phase),
        }
        return np.asarray(shapes[self.window_type], np.float32)

    def frame_start(self, frame: int) -> int:
        """A frame's first sample, which without `snip_edges` may lie before the signal."""
        start = frame * self.shift_samples
        if self.snip_edges:
            return start
        return start + self.shift_samples // 2 - self.frame_samples // 2

    def num_frames(self, num_samples: int) -> int:
        """How many frames a signal of that length gives."""
        if self.snip_edges:
            return max(0, (num_samples - self.frame_samples) // self.shift_samples + 1)
        return (num_samples + self.shift_samples // 2) // self.shift_samples


def frame_span(samples: Signal, options: FrameOptions, first: int, count: int, dropped: int = 0) -> Array:
    """The float32 samples under `count` frames from frame `first`, reflected where they pass an end.

    `samples` may lack the signal's first `dropped`, as long as those frames do not reach them.
    """
    total = dropped + len(samples)
    start = options.frame_start(first)
    stop = start + (count - 1) * options.shift_samples + options.frame_samples
    inside = samples[max(start, 0) - dropped : stop - dropped]
    if start >= 0 and stop <= total:
        return np.ascontiguousarray(inside, np.float32)

    def reflected(begin: int, end: int) -> Array:
        """The samples from `begin` to `end` of the signal as it goes on, mirrored at each end again and again."""
        if begin >= end:
            return inside[:0]
        index = np.arange(begin, end) % (2 * total)
        index = np.minimum(index, 2 * total - 1 - index) - dropped
        needed = samples[index.min() : index.max() + 1]  # a long signal can only be sliced
        return needed[index - index.min()]

    before = reflected(start, 0)
    after = reflected(max(start, total), stop)
    return np.concatenate([before, inside, after], dtype=np.float32)
