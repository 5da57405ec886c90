"""From the chance of speech in each frame to decisions, and to segments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.tracks import runs_of
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.options import EstimatorOptions
from kaldi_robust.front_end.speech.frames import SpeechFrames
from kaldi_robust.front_end.speech.series import log_odds, smoothed
from kaldi_robust.options import option

_SURE_FRAMES = 5  # a stretch counts only if it has this many
_SURE_ODDS = 3.5  # these are log odds over those of the threshold
_LIKELY_ODDS = 2.0
_LASTING_ODDS = 2.5
_LASTING_FRAMES = 101
_CLEAR_SHARE = 0.8  # of the power
_EARLY_FRAMES = 3  # the estimator sees only four frames ahead, so it finds a soft start late
_BRIDGED_FRAMES = 25
_WIDE_SHARE = 0.5  # of the threshold, for segments, where a lost word costs more than some noise
_REACH_FRAMES = 20  # from sure speech, beyond which a doubtful sound is more likely music than a soft syllable
_WIDE_REACH_FRAMES = 30
_LEAST_SECONDS = 0.12  # Kaldi refuses segments under 0.1 s
_CUT_FRAMES = 21


@dataclass(frozen=True, kw_only=True)
class VadOptions(EstimatorOptions):
    threshold: float = option(0.5, "The chance of speech from which a frame counts as speech", above=0, maximum=1)


@dataclass(frozen=True, kw_only=True)
class SegmentOptions(VadOptions):
    max_length: float = option(
        30.0, "Longest segment, in seconds; longer speech is cut where it is weakest", minimum=0.5
    )
    min_pause: float = option(0.5, "A pause of fewer seconds than this does not end a segment", minimum=0)
    padding: float = option(0.25, "Seconds that are added on each side, up to the middle of a pause", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if 2 * self.padding >= self.max_length:
            raise OptionError("--padding on both sides leaves nothing of --max-length; lower it")


def _joined(runs: Array, gap: float) -> Array:
    """Runs that are less than `gap` apart become one."""
    if not len(runs):
        return runs
    apart = runs[1:, 0] - runs[:-1, 1] >= max(gap, 1e-9)
    starts = runs[np.r_[True, apart], 0]
    stops = runs[np.r_[apart, True], 1]
    return np.column_stack([starts, stops])


def _sure_frames(frames: SpeechFrames, threshold: float) -> Array:
    """The frames with high odds, and the likely ones that stand clear of noise or lie in a likely phrase.

    Music and crowds are often likely for a moment, but are seldom either of those. No bar depends on the rest of the
    recording, so a clear talker does not put a doubtful one out.
    """
    odds = log_odds(frames.chances) - log_odds(np.array(threshold, frames.chances.dtype))
    syllable_odds = smoothed(odds)
    is_clear = frames.clarity >= _CLEAR_SHARE
    is_lasting = smoothed(odds, _LASTING_FRAMES) >= _LASTING_ODDS
    is_likely = syllable_odds >= _LIKELY_ODDS
    return np.asarray((syllable_odds >= _SURE_ODDS) | (is_likely & (is_clear | is_lasting)))


def _speech_runs(frames: SpeechFrames, threshold: float, extent: float, reach: int) -> Array:
    """Runs of frames whose chance reaches `extent`, within `reach` frames of sure speech."""
    chances = frames.chances
    sure = _sure_frames(frames, threshold)
    near = np.zeros(len(chances), bool)
    for start, stop in runs_of(sure):
        near[max(start - reach, 0) : stop + reach] = True
    runs = _joined(runs_of(near & (smoothed(chances) >= extent)), _BRIDGED_FRAMES)
    sure_before = np.r_[0, np.cumsum(sure, dtype=np.int32)]
    sure_inside = sure_before[runs[:, 1]] - sure_before[runs[:, 0]]
    runs = runs[sure_inside >= min(_SURE_FRAMES, len(chances) / 4)]
    return np.asarray(np.maximum(runs - [_EARLY_FRAMES, 0], 0))


def decisions(frames: SpeechFrames, threshold: float) -> Array:
    """Whether each of its frames is speech. Short gaps in speech are, and blips and digital silence are not."""
    flags = np.zeros(len(frames.chances), bool)
    for start, stop in _speech_runs(frames, threshold, threshold, _REACH_FRAMES):
        flags[start:stop] = True
    return np.asarray(flags & (frames.chances > 0))


def on_frames(flags: Array, frames: SpeechFrames, framing: FrameOptions, samples: int) -> Array:
    """The decisions as 0 or 1 for each frame that another framing makes of that many samples."""
    first_centre = framing.frame_start(0) + framing.frame_samples / 2
    centres = first_centre + framing.shift_samples * np.arange(framing.num_frames(samples))
    nearest = (centres / framing.sample_frequency / frames.shift).astype(np.int64)
    extended = np.append(flags, flags[-1:].any())  # for a centre that lies past the end
    return np.asarray(extended[nearest.clip(0, len(flags))], np.float32)


def _cut(start: float, stop: float, frames: SpeechFrames, longest: float) -> list[tuple[float, float]]:
    """A stretch in parts of at most `longest` seconds, cut where speech is weakest and no part becomes tiny."""
    parts = []
    while stop - start > longest:
        earliest = int(np.ceil((start + longest / 3) / frames.shift))
        latest = int(min(start + longest, stop - longest / 6) / frames.shift)
        span = slice(earliest, max(latest, earliest + 1))
        loudness = frames.loudness[span]
        log_loudness = np.log(loudness + 1e-3 * loudness.mean() + 1e-20)
        strength = smoothed(log_loudness + 4 * frames.chances[span], _CUT_FRAMES)
        cut = (earliest + int(strength.argmin())) * frames.shift
        parts.append((start, cut))
        start = cut
    return [*parts, (start, stop)]


def _in_whole_milliseconds(seconds: float) -> float:
    return int(1000 * seconds + 1e-6) / 1000


def segments_of(frames: SpeechFrames, options: SegmentOptions) -> list[tuple[float, float]]:
    """Starts and ends, in seconds, to the millisecond. They never overlap."""
    runs = _speech_runs(frames, options.threshold, _WIDE_SHARE * options.threshold, _WIDE_REACH_FRAMES)
    if not len(runs):
        return []
    runs = _joined(runs * frames.shift, options.min_pause)
    pause_middles = (runs[1:, 0] + runs[:-1, 1]) / 2
    starts = np.maximum(runs[:, 0] - options.padding, np.r_[0, pause_middles])
    stops = np.minimum(runs[:, 1] + options.padding, np.r_[pause_middles, frames.seconds])
    longest = options.max_length - 1e-3  # since rounding may add a millisecond
    parts = []
    for start, stop in zip(starts, stops, strict=True):
        parts += _cut(start, stop, frames, longest)
    return [
        (_in_whole_milliseconds(start), _in_whole_milliseconds(stop))
        for start, stop in parts
        if stop - start >= _LEAST_SECONDS
    ]


def combined(channels: list[SpeechFrames]) -> SpeechFrames:
    """The frames of a channel that has speech wherever any of these has."""
    chances = np.max([frames.chances for frames in channels], axis=0)
    loudness = np.max([frames.loudness for frames in channels], axis=0)
    clarity = np.max([frames.clarity for frames in channels], axis=0)
    return channels[0]._replace(chances=chances, loudness=loudness, clarity=clarity)
