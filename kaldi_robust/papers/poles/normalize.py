"""Pole normalisation: moving the poles of degraded speech to where those of clean speech lie.

Huerta and Stern, "Compensation for Environmental and Speaker Variability by Normalization of Pole Locations".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.options import Options, option
from kaldi_robust.papers.poles.mapping import FAULTS, PoleMap, curve_through, identity_curves, move_poles
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.polar import find_poles, predictor
from kaldi_robust.papers.poles.stats import PoleStats, pole_settings, stats_of_poles
from kaldi_robust.record import require_same_settings

_CONTRAST_RAMP = 10.0  # dB
_STEEPEST = 5.0  # a steady tone has almost no spread, and a line through it would magnify rounding errors
_SMALLEST_CONTOUR = 0.5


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
    min_frames: int = option(50, "Statistics of fewer frames give no mapping, and a warning", minimum=1)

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


def _lines(means: Array, targets: Array, rise: Array, run: Array) -> Array:
    slopes = np.minimum(np.divide(rise, run, out=np.ones_like(run), where=run > 0), _STEEPEST)
    return np.stack([slopes, targets - slopes * means], axis=1)


def regression_lines(percentiles: Array, clean: Array) -> Array:
    """For each formant, the least-squares line from its radius percentiles to the clean ones."""
    means = percentiles.mean(axis=1)
    centred = percentiles - means[:, None]
    return _lines(means, clean.mean(axis=1), (centred * clean).sum(axis=1), (centred * centred).sum(axis=1))


def _contour(stats: PoleStats, clean: PoleStats) -> float:
    """Section 3.3."""
    ratio = stats.mean_radius / max(clean.mean_radius, float(np.finfo(float).tiny))
    return min(max(ratio, _SMALLEST_CONTOUR), 1 / _SMALLEST_CONTOUR)


class PoleNormalizer:
    """Computes normalised features, and counts the frames that the mapping made invalid."""

    def __init__(self, extractor: Mlpcc, options: PoleOptions, clean: PoleStats | None) -> None:
        self.extractor, self.options, self._clean = extractor, options, clean
        self.frames = 0
        self.faults = np.zeros(len(FAULTS), np.int64)
        self._pairs = extractor.lpc_order // 2
        self._unmapped = PoleMap(
            identity_curves(self._pairs), identity_curves(self._pairs), options.off_axis_radius or 1.0
        )
        if clean is not None:
            require_same_settings(clean.settings, pole_settings(extractor), "the clean statistics")
            if not self._formants(clean):
                raise InputError(
                    f"the clean statistics have poles from {clean.formant_counts()[0]} frames, which is under "
                    f"--min-frames={options.min_frames}; compute them from more speech"
                )

    def _formants(self, stats: PoleStats) -> int:
        """How many formants were seen often enough. A frame that has one has all below it."""
        return int((stats.formant_counts()[: self._pairs] >= self.options.min_frames).sum())

    def _angle_weight(self, stats: PoleStats) -> float:
        """Noise shifts the means by adding poles, not by moving formants, so in noise the means are not trusted."""
        least = self.options.min_contrast
        trust = min(max((stats.contrast - least) / _CONTRAST_RAMP, 0), 1) if least else 1
        return self.options.angle_weight * trust

    def _angle_curves(self, stats: PoleStats, clean: PoleStats, formants: int) -> Array:
        """Section 3.1."""
        weight, loud = self._angle_weight(stats), self.options.angle_frames == "loud"
        curves = identity_curves(self._pairs)
        if not weight:
            return curves
        means, targets = (each.angle_means(loud=loud)[:formants] for each in (stats, clean))
        if not all((np.diff([0, *each, np.pi]) > 0).all() for each in (means, targets)):
            warn("the formants' mean angles do not rise, so angles are not mapped; use statistics of more speech")
            return curves
        if self.options.angle_map == "piecewise":
            return np.tile(curve_through(means, means + weight * (targets - means), np.pi), (self._pairs, 1, 1))
        spread, clean_spread = (np.sqrt(each.angle_variances(loud=loud)[:formants]) for each in (stats, clean))
        curves[:formants, 0] += weight * (_lines(means, targets, clean_spread, spread) - [1, 0])
        return curves

    def _radius_curves(self, stats: PoleStats, clean: PoleStats, formants: int) -> Array:
        """Section 3.2. Pairs above the formants keep their radii."""
        ours, targets = stats.radius_percentiles[:formants], clean.radius_percentiles[:formants]
        if self.options.radius_map == "line":
            curves = identity_curves(self._pairs)
            curves[:formants, 0] = regression_lines(ours, targets)
        else:
            curves = identity_curves(self._pairs, 1 + ours.shape[1])
            curves[:formants] = [curve_through(xs, ys, 1) for xs, ys in zip(ours, targets, strict=True)]
        return curves

    def map_for(self, stats: PoleStats) -> PoleMap:
        """The map for speech with these statistics."""
        require_same_settings(stats.settings, pole_settings(self.extractor), "the statistics")
        pole_map, clean, mode = self._unmapped, self._clean, self.options.normalize
        if clean is None or not self.options.needs_stats:
            return pole_map
        formants = min(self._formants(stats), self._formants(clean))
        if not formants:
            warn(
                f"{stats.formant_counts()[0]} frames with poles are under --min-frames={self.options.min_frames}, "
                "so the poles are not mapped; pool more speech with --utt2spk or --stats"
            )
            return pole_map
        if mode == "off-axis":
            return pole_map._replace(contour=_contour(stats, clean))
        if mode != "radius":
            pole_map = pole_map._replace(angle_curves=self._angle_curves(stats, clean, formants))
        if mode != "angle":
            pole_map = pole_map._replace(radius_curves=self._radius_curves(stats, clean, formants))
        return pole_map

    def __call__(self, signal: Array, key: str = "", pole_map: PoleMap | None = None) -> Array:
        """The features of a checked signal. Without a map, its own statistics give one."""
        predictors = self.extractor.predictors(signal, key)
        if predictors.frames and (self.options.needs_stats or self.options.off_axis_radius):
            poles = find_poles(predictors.lpc)
            if pole_map is None:
                pole_map = self.map_for(stats_of_poles(poles, predictors, self.extractor))
            poles, faults = move_poles(poles, predictors.frames, pole_map, self.options.invalid_poles)
            mapped = stats_of_poles(poles, predictors, self.extractor) if self.options.then_off_axis else None
            if mapped and self._clean and self._formants(mapped):
                after = self._unmapped._replace(contour=_contour(mapped, self._clean))
                poles, more = move_poles(poles, predictors.frames, after, self.options.invalid_poles)
                faults |= more
            self.frames += predictors.frames
            self.faults += faults.sum(axis=0)
            predictors = predictors._replace(lpc=predictor(poles))
        return self.extractor.from_predictors(predictors)
