"""Pole normalisation: moving the poles of degraded speech to where those of clean speech lie.

Huerta and Stern, "Compensation for Environmental and Speaker Variability by Normalization of Pole Locations".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.options import Options, option
from kaldi_robust.papers.poles.curves import (
    IDENTITY_LINE,
    angle_curve,
    are_degenerate,
    identity_curves,
    lines_through,
    percentile_curves,
    regression_lines,
)
from kaldi_robust.papers.poles.mapping import FAULTS, PoleMap, move_poles
from kaldi_robust.papers.poles.mlpcc import Mlpcc, Predictors
from kaldi_robust.papers.poles.polar import Poles, find_poles, predictor
from kaldi_robust.papers.poles.stats import PoleStats, pole_settings, stats_of_poles
from kaldi_robust.record import require_same_settings

_CONTRAST_RAMP = 10.0  # the dB above --min-contrast over which the angles' weight grows to its full value
_SMALLEST_CONTOUR = 0.5
_MOST_CONTOUR_GAIN = 5.0  # the factor by which an estimated contour may scale the predictor's last coefficient
# In dB. Steady noise has about 1. As the input's statistics, those of noise still serve for speech in that noise.
_LEAST_INPUT_CONTRAST = 0.5
_LEAST_CLEAN_CONTRAST = 3.0
_CLEAN_ANGLE_FRAMES = 10  # times --min-frames: the mean angles of a few words are those words' own


@dataclass(frozen=True, kw_only=True)
class PoleOptions(Options):
    """Which compensation is applied, and how."""

    normalize: str = option(
        "none", "What to move toward the clean statistics", choices=("none", "angle", "radius", "both", "off-axis")
    )
    angle_map: str = option(
        "piecewise",
        "One piecewise-linear map through the formants' means, or a line per formant that matches mean and variance",
        choices=("piecewise", "moments"),
    )
    angle_frames: str = option(
        "loud", "Frames that the angle statistics come from; the paper uses all", choices=("loud", "all")
    )
    angle_weight: float = option(
        0.5, "Share of the way that angles move toward the clean ones; the paper has 1", minimum=0, maximum=1
    )
    min_contrast: float = option(
        25.0,
        "Angles stay put if loud frames exceed quiet ones by fewer dB than this, and get their full weight from "
        "10 dB more; 0 always gives it, as in the paper",
        minimum=0,
    )
    radius_map: str = option(
        "line",
        "For each formant, the paper's regression line through the radius percentiles, or a curve through each one",
        choices=("line", "piecewise"),
    )
    off_axis_radius: float = option(
        0.0,
        "Evaluate the cepstra on a circle of this radius, after any other compensation; with 0, --normalize=off-axis "
        "takes the ratio of the mean radii",
        minimum=0,
        maximum=2,
    )
    then_off_axis: bool = option(
        False, "After the maps, evaluate off-axis too, at a radius that is estimated from each mapped utterance"
    )
    invalid_poles: str = option(
        "clamp",
        "What to do with a frame that the map makes invalid; the paper repeats the previous one",
        choices=("clamp", "repeat", "keep"),
    )
    min_frames: int = option(
        50,
        "Statistics of fewer frames give no mapping, and a warning; to map angles, the clean ones need ten times as "
        "many",
        minimum=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.then_off_axis and (self.off_axis_radius or self.normalize in ("none", "off-axis")):
            raise OptionError("--then-off-axis needs --normalize=angle, radius or both, and no --off-axis-radius")
        if 0 < self.off_axis_radius < _SMALLEST_CONTOUR:
            raise OptionError(
                f"--off-axis-radius={self.off_axis_radius:g} lies inside nearly every pole; "
                f"use at least {_SMALLEST_CONTOUR:g}, or 0 to estimate it"
            )

    @property
    def needs_stats(self) -> bool:
        """Whether the compensation depends on the input's and the clean statistics."""
        return self.normalize != "none" and not (self.normalize == "off-axis" and self.off_axis_radius)


def off_axis_radius(stats: PoleStats, clean: PoleStats) -> float:
    """Section 3.3: the radius of the circle of evaluation, which is the ratio of the mean radii of all poles."""
    return stats.mean_radius / max(clean.mean_radius, float(np.finfo(float).tiny))


def _rise_within_half_circle(angles: Array) -> bool:
    return bool((np.diff([0, *angles, np.pi]) > 0).all())


class PoleNormalizer:
    """Computes normalised features, and counts the frames that the mapping made invalid."""

    def __init__(self, extractor: Mlpcc, options: PoleOptions, clean: PoleStats | None) -> None:
        self.extractor = extractor
        self.options = options
        self.frames = 0
        """The number of frames that were mapped so far."""
        self.faults = np.zeros(len(FAULTS), np.int64)
        """How many of those had each of FAULTS."""
        self._clean = clean
        self._pairs = extractor.lpc_order // 2
        self._unmapped = PoleMap(
            identity_curves(self._pairs), identity_curves(self._pairs), contour=options.off_axis_radius or 1.0
        )
        if clean is not None:
            self._check_clean(clean)

    def _check_clean(self, clean: PoleStats) -> None:
        """Refuse clean statistics that would spoil every utterance."""
        require_same_settings(clean.settings, pole_settings(self.extractor), "the clean statistics")
        frames = clean.formant_counts()[0]
        needed = self.options.min_frames
        if self.options.normalize in ("angle", "both"):
            needed *= _CLEAN_ANGLE_FRAMES
        if frames < needed:
            raise InputError(
                f"the clean statistics have poles from {frames} frames, but --normalize={self.options.normalize} with "
                f"--min-frames={self.options.min_frames} needs {needed}; compute them from more speech"
            )
        if clean.contrast < _LEAST_CLEAN_CONTRAST:
            raise InputError(
                f"the clean statistics are of silence or a steady sound, whose level varies by {clean.contrast:.1f} "
                "dB; compute them from the speech that the model was trained on"
            )

    def _formants(self, stats: PoleStats) -> int:
        """How many formants were seen often enough. A frame that has one has all below it."""
        return int((stats.formant_counts()[: self._pairs] >= self.options.min_frames).sum())

    def _angle_weight(self, stats: PoleStats) -> float:
        """The share of the way that angles move.

        Noise shifts the means by adding poles, not by moving formants, so in noise the means are not trusted.
        """
        if not self.options.min_contrast:
            return self.options.angle_weight
        trust = (stats.contrast - self.options.min_contrast) / _CONTRAST_RAMP
        return self.options.angle_weight * min(max(trust, 0), 1)

    def _angle_curves(self, stats: PoleStats, clean: PoleStats, formants: int) -> Array:
        """The curve of each pair's angle, from the statistics of that many formants."""
        curves = identity_curves(self._pairs)
        weight = self._angle_weight(stats)
        if not weight:
            return curves
        loud = self.options.angle_frames == "loud"
        means = stats.angle_means(loud=loud)[:formants]
        clean_means = clean.angle_means(loud=loud)[:formants]
        if not (_rise_within_half_circle(means) and _rise_within_half_circle(clean_means)):
            warn("the formants' mean angles do not rise, so angles are not mapped; use statistics of more speech")
            return curves
        if self.options.angle_map == "piecewise":
            shared = angle_curve(means, means + weight * (clean_means - means))
            return np.tile(shared, (self._pairs, 1, 1))
        deviations = np.sqrt(stats.angle_variances(loud=loud)[:formants])
        clean_deviations = np.sqrt(clean.angle_variances(loud=loud)[:formants])
        lines = lines_through(means, clean_means, rise=clean_deviations, run=deviations)
        curves[:formants, 0] += weight * (lines - IDENTITY_LINE)
        return curves

    def _radius_curves(self, stats: PoleStats, clean: PoleStats, formants: int) -> Array:
        """The curve of each pair's radius. Pairs above that many formants keep their radii."""
        percentiles = stats.radius_percentiles[:formants]
        clean_percentiles = clean.radius_percentiles[:formants]
        if self.options.radius_map == "line":
            curves = identity_curves(self._pairs)
            curves[:formants, 0] = regression_lines(percentiles, clean_percentiles)
        else:
            curves = identity_curves(self._pairs, rows=1 + percentiles.shape[1])
            curves[:formants] = percentile_curves(percentiles, clean_percentiles)
        return curves

    def _contour(self, stats: PoleStats, clean: PoleStats) -> float:
        """The estimated radius of evaluation, or 1 if it is beyond what noise or a channel does to speech.

        The poles of a higher order lie closer to the unit circle and move less, so the bound narrows with the order.
        """
        radius = off_axis_radius(stats, clean)
        bound = _MOST_CONTOUR_GAIN ** (1 / self.extractor.lpc_order)
        if 1 / bound < radius < bound:
            return radius
        warn(
            f"the off-axis radius would be {radius:.3g}, where speech gives {1 / bound:.2f} to {bound:.2f}, so the "
            "cepstra are not evaluated off-axis; take the statistics from speech, or give --off-axis-radius"
        )
        return 1.0

    def _fault(self, stats: PoleStats, clean: PoleStats, formants: int) -> str:
        """Why the statistics of that many formants give no map, with the remedy; or empty text."""
        if not formants:
            return (
                f"{stats.formant_counts()[0]} frames with poles are under --min-frames={self.options.min_frames}; "
                "pool more speech with --utt2spk or --stats"
            )
        if stats.contrast < _LEAST_INPUT_CONTRAST:
            return "the statistics are of a steady tone; check the audio"
        if self.options.normalize not in ("radius", "both"):
            return ""
        if are_degenerate(regression_lines(stats.radius_percentiles[:formants], clean.radius_percentiles[:formants])):
            return "a formant's radii hardly vary in the statistics or in the clean ones; take both from speech"
        return ""

    def map_for(self, stats: PoleStats) -> PoleMap:
        """The map for speech with these statistics."""
        require_same_settings(stats.settings, pole_settings(self.extractor), "the statistics")
        pole_map = self._unmapped
        clean = self._clean
        if clean is None or not self.options.needs_stats:
            return pole_map
        formants = min(self._formants(stats), self._formants(clean))
        fault = self._fault(stats, clean, formants)
        if fault:
            warn(f"the poles are not mapped, since {fault}")
            return pole_map
        mode = self.options.normalize
        if mode in ("angle", "both"):
            pole_map = pole_map._replace(angle_curves=self._angle_curves(stats, clean, formants))
        if mode in ("radius", "both"):
            pole_map = pole_map._replace(radius_curves=self._radius_curves(stats, clean, formants))
        if mode == "off-axis":
            pole_map = pole_map._replace(contour=self._contour(stats, clean))
        return pole_map

    def _normalized_poles(self, predictors: Predictors, pole_map: PoleMap | None) -> Poles:
        """Find the poles and move them, and count the frames that this makes invalid."""
        policy = self.options.invalid_poles
        poles = find_poles(predictors.lpc)
        if pole_map is None:
            pole_map = self.map_for(stats_of_poles(poles, predictors, self.extractor))
        poles, faults = move_poles(poles, predictors.frames, pole_map, policy)
        if self.options.then_off_axis and self._clean:
            mapped = stats_of_poles(poles, predictors, self.extractor)
            if self._formants(mapped) and mapped.contrast >= _LEAST_INPUT_CONTRAST:
                off_axis = self._unmapped._replace(contour=self._contour(mapped, self._clean))
                poles, more_faults = move_poles(poles, predictors.frames, off_axis, policy)
                faults |= more_faults
        self.frames += predictors.frames
        self.faults += faults.sum(axis=0)
        return poles

    def __call__(self, signal: Array, key: str = "", pole_map: PoleMap | None = None) -> Array:
        """The (frames, dim) features of a checked signal. Without a map, its own statistics give one."""
        predictors = self.extractor.predictors(signal, key)
        if predictors.frames and (self.options.needs_stats or self.options.off_axis_radius):
            poles = self._normalized_poles(predictors, pole_map)
            predictors = predictors._replace(lpc=predictor(poles))
        return self.extractor.from_predictors(predictors)
