"""Kaldi's options for pitch, and the lags that follow. Kaldi holds them as float32, which moves some counts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.framing import single
from kaldi_robust.errors import OptionError
from kaldi_robust.options import Options, option

_MOST_STATES = 20_000  # the search keeps the number of a state in 16 bits
_MOST_SAMPLES = 1 << 14  # of one frame, with its longest lag
_MOST_WEIGHTS = 1 << 23  # of the interpolation from whole lags to states


@dataclass(frozen=True, kw_only=True)
class PitchOptions(Options):
    """The options of compute-kaldi-pitch-feats, with its defaults. Counts of samples are at `resample_frequency`."""

    _GROUP = "Pitch"

    sample_frequency: float = option(16000.0, "Sample rate of the audio, in Hz", minimum=1, maximum=1e7)
    frame_length: float = option(25.0, "Length of a frame, in milliseconds", above=0, maximum=1e6)
    frame_shift: float = option(10.0, "Time from one frame to the next, in milliseconds", above=0, maximum=1e6)
    snip_edges: bool = option(True, "Keep only frames that lie wholly in the audio; if false, give one frame per shift")
    allow_downsample: bool = option(False, "Resample audio whose rate is above --sample-frequency")
    allow_upsample: bool = option(False, "Resample audio whose rate is below --sample-frequency")
    preemphasis_coefficient: float = option(0.0, "The c in x[n] - c * x[n-1]; Kaldi advises 0", minimum=0, maximum=1)
    min_f0: float = option(50.0, "Lowest pitch, in Hz", minimum=1, maximum=1e5)
    max_f0: float = option(400.0, "Highest pitch, in Hz", minimum=1, maximum=1e5)
    soft_min_f0: float = option(10.0, "Pitches cost more as they come near this one", minimum=0, maximum=1e5)
    penalty_factor: float = option(0.1, "Cost of a change in the log pitch, squared", minimum=0, maximum=1e6)
    delta_pitch: float = option(0.005, "Relative step between the pitches that are tried", minimum=1e-5, maximum=10)
    nccf_ballast: float = option(7000.0, "More makes quiet frames follow their neighbours", minimum=0, maximum=1e12)
    nccf_ballast_online: bool = option(False, "Scale the ballast by the audio up to each frame, not by all of it")
    resample_frequency: float = option(4000.0, "Rate at which pitch is measured, in Hz", minimum=1, maximum=1e7)
    lowpass_cutoff: float = option(
        1000.0, "Cut-off of the low-pass filter before resampling, in Hz", minimum=1, maximum=1e7
    )
    lowpass_filter_width: int = option(1, "Zeros on each side of the low-pass filter", minimum=1, maximum=1000)
    upsample_filter_width: int = option(
        5, "Zeros on each side of the filter that interpolates lags", minimum=1, maximum=1000
    )
    frames_per_chunk: int = option(0, "Imitate an online decoder that gets this many frames at a time", minimum=0)
    simulate_first_pass_online: bool = option(False, "Give each frame as an online decoder would first see it")
    max_frames_latency: int = option(0, "Frames that an online decoder may wait for the path to settle", minimum=0)
    recompute_frame: int = option(500, "The frame at which an online decoder revises earlier ballast", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_f0 > self.max_f0:
            raise OptionError(f"--min-f0={self.min_f0:g} is above --max-f0={self.max_f0:g}")
        if 2 * self.lowpass_cutoff > int(min(self.sample_frequency, self.resample_frequency)):
            raise OptionError("--lowpass-cutoff may be at most half of --resample-frequency and of --sample-frequency")
        if self.whole_lags.start < 0:
            raise OptionError("--max-f0 is too high; raise --resample-frequency, or lower --upsample-filter-width")
        if min(self.window, self.shift) < 1 or self.window + self.whole_lags.stop > _MOST_SAMPLES:
            raise OptionError(
                f"at --resample-frequency, --frame-shift and --frame-length must be a sample or more, and a frame "
                f"with the period of --min-f0 at most {_MOST_SAMPLES}"
            )
        states = math.log(self.max_f0 / self.min_f0) / math.log1p(self.delta_pitch)
        if states > _MOST_STATES or states * len(self.whole_lags) > _MOST_WEIGHTS:
            raise OptionError(f"--delta-pitch={self.delta_pitch:g} gives {states:.0f} pitches to try; raise it")
        if self.simulate_first_pass_online and not self.frames_per_chunk:
            raise OptionError("--simulate-first-pass-online needs --frames-per-chunk")
        if self.frames_per_chunk and not self.chunk_samples:
            raise OptionError("--frames-per-chunk is under one sample; raise it")

    def _resampled_count(self, milliseconds: float) -> int:
        # Kaldi rounds here otherwise than for the frames of `FrameOptions`, so the two counts can differ by one.
        return int(single(single(self.resample_frequency) * single(milliseconds)) / 1000)

    @cached_property
    def window(self) -> int:
        """The samples of a frame."""
        return self._resampled_count(self.frame_length)

    @cached_property
    def shift(self) -> int:
        """The samples from one frame to the next."""
        return self._resampled_count(self.frame_shift)

    @cached_property
    def chunk_samples(self) -> int:
        """The samples of `frames_per_chunk`, which alone are counted at `sample_frequency`."""
        samples = single(single(self.frames_per_chunk * single(self.sample_frequency)) * single(self.frame_shift))
        return int(single(samples / 1000))

    @cached_property
    def whole_lags(self) -> range:
        """The whole lags at which the correlation is measured. They reach a little past those of the pitches."""
        rate = single(self.resample_frequency)
        margin = self.upsample_filter_width / (2 * rate)
        first = rate * (1 / single(self.max_f0) - margin)
        last = rate * (1 / single(self.min_f0) + margin)
        return range(math.ceil(first), math.floor(last) + 1)

    @cached_property
    def span(self) -> int:
        """The samples that a frame needs: its window, and that again at the longest lag."""
        return self.window + self.whole_lags[-1]

    @cached_property
    def lags(self) -> Array:
        """The periods of the pitches that are tried, in seconds. They are the states of the search."""
        longest = single(1 / single(self.min_f0))
        ratio = 1 + single(self.delta_pitch)
        lags = [single(1 / single(self.max_f0))]
        while (lag := single(lags[-1] * ratio)) <= longest:
            lags.append(lag)
        return np.array(lags, np.float32)


@dataclass(frozen=True, kw_only=True)
class ProcessingOptions(Options):
    """The options of process-kaldi-pitch-feats, with its defaults."""

    _GROUP = "Features from pitch"

    add_pov_feature: bool = option(True, "Give the voicing feature: the correlation, warped to be about Gaussian")
    add_normalized_log_pitch: bool = option(True, "Give the log pitch less its mean over the voiced frames nearby")
    add_delta_pitch: bool = option(True, "Give the slope of the log pitch")
    add_raw_log_pitch: bool = option(False, "Give the log pitch")
    pov_scale: float = option(2.0, "Factor of the voicing feature", minimum=-1e6, maximum=1e6)
    pov_offset: float = option(0.0, "Offset of the voicing feature, after --pov-scale", minimum=-1e6, maximum=1e6)
    pitch_scale: float = option(2.0, "Factor of the normalised log pitch", minimum=-1e6, maximum=1e6)
    normalization_left_context: int = option(75, "Earlier frames that count for the mean log pitch", minimum=0)
    normalization_right_context: int = option(75, "Later frames that count for the mean log pitch", minimum=0)
    delta_pitch_scale: float = option(10.0, "Factor of the pitch's slope", minimum=-1e6, maximum=1e6)
    delta_window: int = option(2, "Frames on each side for the pitch's slope", minimum=1, maximum=999)
    delta_pitch_noise_stddev: float = option(
        0.005, "Noise on the pitch's slope, to hide its steps", minimum=0, maximum=1e6
    )
    srand: int = option(0, "Seed of the noise on the pitch's slope, which is combined with each utterance's key")
    delay: int = option(0, "Frames by which the features trail, and by which they are longer", minimum=0, maximum=10**5)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.columns:
            raise OptionError("no pitch feature is left; set one of them, such as --add-pov-feature=true")

    @property
    def columns(self) -> list[int]:
        """Which of the four features are wanted, by their places in Kaldi's order."""
        wanted = self.add_pov_feature, self.add_normalized_log_pitch, self.add_delta_pitch, self.add_raw_log_pitch
        return [column for column, is_wanted in enumerate(wanted) if is_wanted]
