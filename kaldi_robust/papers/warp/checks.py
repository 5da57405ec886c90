"""Why a speaker gets no warp, or a map of warps is refused. The paper has none of these checks.

Each check returns a cause with its remedy, or empty text if it finds no fault. The margins of the limits are in
docs/methods/warping.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.warping import Warp, as_warp, neutral_warp, shown_warp, warp_frequencies
from kaldi_robust.errors import OptionError
from kaldi_robust.models.gmm import AcousticModel, DiagGmm
from kaldi_robust.papers.warp.search import SearchOptions, WarpEstimate

_LEAST_FRAMES = 50
_SOUND_SECONDS = 0.04  # shorter than a speech sound, and longer than a window
_LEAST_PERSISTENCE = 0.3

_MOST_SPREAD_RATIO = 8.0
_MOST_OFFSET = 2.5  # in the model's standard deviations

_FORMANT_BAND = (300.0, 3500.0)  # Hz
_FORMANT_POINTS = 8
_MOST_SCALING = 2.0  # of a formant's frequency, up or down
_MOST_UNEVENNESS = 1.5  # the largest scaling of a formant over the smallest

_WARPS_JUDGED = 100  # at the start of a map

_GRID_ROUNDING = 1e-5
_PROBE_STEPS = 0.01 * 2.0 ** np.arange(8)
_MOST_LOSS = 0.013  # of log-likelihood, per frame and dimension

_USUAL_CAUSE = "noise or a channel does that, so compensate for those first, or check the model's feature options"


class Moments(NamedTuple):
    """The mean and the standard deviation of each dimension."""

    means: Array
    deviations: Array


def model_moments(model: AcousticModel | DiagGmm) -> Moments:
    """The moments of the features that a model was trained on. The pdfs of a GMM-HMM count alike."""
    gmms = model.pdfs if isinstance(model, AcousticModel) else [model]
    means = np.mean([np.average(gmm.means, axis=0, weights=gmm.weights) for gmm in gmms], axis=0)
    variances = [np.average(gmm.variances + (gmm.means - means) ** 2, axis=0, weights=gmm.weights) for gmm in gmms]
    return Moments(means, np.sqrt(np.mean(variances, axis=0)))


def persistence(statics: Array, lag: int) -> float:
    """The highest correlation of any column of (frames, dim) features with itself, `lag` frames later.

    Steady noise has none once the windows do not overlap, whatever its colour and level.
    """
    centred = statics - statics.mean(axis=0, dtype=np.float64)
    products = (centred[lag:] * centred[:-lag]).sum(axis=0)
    squares = (centred * centred).sum(axis=0)
    return float(np.divide(products, squares, out=np.zeros_like(squares), where=squares > 0).max())


def too_little_speech(statics: Array, frame_shift: float) -> str:
    """Check a speaker's unwarped features, whose frames are `frame_shift` milliseconds apart."""
    if len(statics) < _LEAST_FRAMES:
        return (
            f"{len(statics)} frames are too few for an estimate, which needs {_LEAST_FRAMES}; "
            "pool more of the speaker's utterances"
        )
    lag = math.ceil(1000 * _SOUND_SECONDS / frame_shift)
    if persistence(statics, lag) < _LEAST_PERSISTENCE:
        return "the audio is silence or steady noise, with no sign of speech; check the recording and its channel"
    return ""


def other_features(feats: Array, origin: Array, model: Moments) -> str:
    """Check the model's input against the model. `origin` is what the pipeline makes of features that are all 0.

    Noise and channels also move features, so only what they cannot do counts: a wholly different scale, or a mean
    that was subtracted on one side alone.
    """
    ratio = float(np.median(feats.std(axis=0, dtype=np.float64) / model.deviations))
    if not 1 / _MOST_SPREAD_RATIO < ratio < _MOST_SPREAD_RATIO:
        return (
            f"the features spread {ratio:.2g} times as widely as the model's; give the --feature-type, the feature "
            "options and the --norm-vars that it was trained with, and check that the audio holds speech"
        )

    def are_apart(first: Array, second: Array) -> bool:
        return bool((np.abs(first - second) > _MOST_OFFSET * model.deviations).any())

    means = feats.mean(axis=0, dtype=np.float64)
    model_keeps_means = are_apart(model.means, origin)
    if are_apart(means, model.means) and are_apart(means, origin) != model_keeps_means:
        if model_keeps_means:
            return "the model was trained on features that keep their means; give --norm-means=false"
        return "the model was trained on features without their means; give --norm-means=true"
    return ""


def _formant_scalings(extractor: MelOptions, warp: Warp) -> Array:
    """The factors by which a warp multiplies frequencies across the band of the first formants."""
    rate = extractor.sample_frequency
    hertz = np.clip(np.geomspace(*_FORMANT_BAND, _FORMANT_POINTS), *extractor.band)
    if extractor.warp_type == "kaldi":
        return np.array(warp)
    return np.asarray(warp_frequencies(hertz, extractor.warp_type, warp, sample_frequency=rate) / hertz)


def no_vocal_tract(extractor: MelOptions, warp: Warp) -> str:
    """Check a warp's curve. Another vocal tract scales all formants by a moderate factor, and by nearly the same."""
    scalings = _formant_scalings(extractor, warp)
    least = scalings.min()
    most = scalings.max()
    is_moderate = least > 1 / _MOST_SCALING and most < _MOST_SCALING
    is_even = len(warp) == 1 or most / least < _MOST_UNEVENNESS  # one parameter leaves no choice of the curve's shape
    if is_moderate and is_even:
        return ""
    return (
        f"the search ended at {shown_warp(warp)}, which scales the formants by {least:.2f} to {most:.2f}, "
        f"as no vocal tract does; {_USUAL_CAUSE}"
    )


def _most_are_vocal_tracts(extractor: MelOptions, warp_type: str, warps: list[Warp]) -> bool:
    """Whether more than half of these numbers, read as warps of that type, pass `no_vocal_tract`."""
    typed = extractor.warped(neutral_warp(warp_type), warp_type)
    try:
        return 2 * sum(not no_vocal_tract(typed, as_warp(warp_type, warp)) for warp in warps) > len(warps)
    except OptionError:
        return False


def other_warp_type(extractor: MelOptions, warps: Iterable[Warp]) -> str:
    """Check the values of a map, which does not record its type.

    Only the bilinear warp stands apart, since its values lie near 0. Those of the other types with one parameter
    all lie near 1.
    """
    sample = list(islice(warps, _WARPS_JUDGED))
    given = extractor.warp_type
    other, names = ("linear", "linear, eide or kaldi") if given == "blt" else ("blt", "blt")
    if _most_are_vocal_tracts(extractor, given, sample) or not _most_are_vocal_tracts(extractor, other, sample):
        return ""
    return (
        f"its values, such as {shown_warp(sample[0])}, fit no vocal tract as warps of the type {given}, but do as "
        f"{names}; give it as --warp-map, with the --warp-type that it was estimated with"
    )


def on_grid_edge(extractor: MelOptions, warp: Warp, options: SearchOptions) -> str:
    """Check that a grid's best warp has neighbours on all sides."""
    reach = np.abs(np.subtract(warp, neutral_warp(extractor.warp_type))).max()
    if options.search != "grid" or reach < options.grid_range - _GRID_ROUNDING:
        return ""
    return f"the search ended at {shown_warp(warp)}, on the grid's edge; raise --grid-range, or use Nelder-Mead"


def _rises_to_a_bound(score: Callable[[Any], float], extractor: MelOptions, found: WarpEstimate) -> bool:
    """Go on the way that the search took, in growing steps, until the score falls or no usable warp is left."""
    way = np.subtract(found.warp, extractor.warp_parameters)
    if not way.any():
        return False
    way /= np.abs(way).max()
    best = found.path[:, -1].max()
    for step in _PROBE_STEPS:
        try:
            warped = extractor.warped(found.warp + step * way)
        except OptionError:
            return True
        further = score(warped)
        if not further > best:
            return False
        if no_vocal_tract(extractor, warped.warp_parameters):
            return True
        best = further
    return True


def on_bound(score: Callable[[Any], float], extractor: MelOptions, found: WarpEstimate) -> str:
    """Check that a search from the extractor's warp neither ended on a bound nor stopped on its way to one."""
    if not _rises_to_a_bound(score, extractor, found):
        return ""
    return f"the search ended at {shown_warp(found.warp)}, on a bound or on its way to one; {_USUAL_CAUSE}"


def fits_no_better(warp: Warp, likelihood_gain: float, jacobian_gain: float, dim: int) -> str:
    """Check that a warp holds up both with and without the Jacobian. The gains are per frame of `dim` dimensions.

    The right warp moves speech toward the model, which both criteria see. Noise and narrow channels leave the features
    too little spread. The Jacobian then rewards any warp that widens them, and the bare likelihood one that narrows
    them further.
    """
    loss = -min(likelihood_gain, likelihood_gain + jacobian_gain)
    if loss <= _MOST_LOSS * dim:
        return ""
    change, criterion = ("widening", "without") if jacobian_gain > 0 else ("narrowing", "with")
    return (
        f"the search ended at {shown_warp(warp)}, which gains only by {change} the features, and loses {loss:.2f} "
        f"per frame {criterion} the Jacobian; {_USUAL_CAUSE}"
    )
