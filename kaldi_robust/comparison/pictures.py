"""The pictures on the page, as PNG. Only this module needs matplotlib."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.candidates import PLAIN
from kaldi_robust.comparison.options import ModelExtractor
from kaldi_robust.comparison.results import Results
from kaldi_robust.comparison.scoring import Score
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.features.mfcc import Mfcc

_RANGE = 14  # of a spectrogram's colours, in natural logarithms, which is 61 dB
_TOP_PERCENTILE = 99.9  # the energy that gets the brightest colour
_MEL_BANDS = 64
_HIGHEST_RATE = 16000

# The size of the plot of error rates, in inches.
_WIDTH = 9
_MARGIN_HEIGHT = 0.6
_TITLE_HEIGHT = 0.35
_BAR_HEIGHT = 0.26

_GREEN = "#3a9b68"
_RED = "#cf5b4e"
_GREY = "#a9b0b8"


def _colour(score: Score) -> str:
    if score.helps:
        return _GREEN
    return _RED if score.harms else _GREY


def _draw_set(axes: Any, title: str, scores: Mapping[str, Score]) -> None:
    """Draw a bar for each front end, with its name on the left and its rate on the right."""
    rows = range(len(scores))
    rates = [score.rate for score in scores.values()]
    plain = scores[PLAIN].rate
    axes.barh(rows, rates, color=[_colour(score) for score in scores.values()], height=0.7)
    for row, (name, score) in enumerate(scores.items()):
        marker = "" if name == PLAIN else "|"
        axes.plot([plain + score.low, plain + score.high], [row, row], color="black", marker=marker)
    axes.axvline(plain, color="black", linewidth=0.8, linestyle=":")
    axes.set_yticks(rows, list(scores), parse_math=False)
    axes.secondary_yaxis("right").set_yticks(rows, [f"{rate:.1f}" for rate in rates])
    axes.set_ylim(len(rows) - 0.4, -0.6)  # reversed, so that the bars are in the order of the table
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold", parse_math=False)


def rate_plot(results: Results) -> bytes:
    """A bar for each trial, with the interval of its change. One that misses plain's line is beyond chance."""
    from matplotlib.figure import Figure

    groups = results.scores
    set_height = _TITLE_HEIGHT + _BAR_HEIGHT * len(results.candidates)
    figure = Figure(figsize=(_WIDTH, _MARGIN_HEIGHT + len(groups) * set_height), layout="constrained")
    column = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, (group, scores) in zip(column, groups.items(), strict=True):
        _draw_set(axes, group, scores)
    column[-1].set_xlim(left=0)
    column[-1].set_xlabel(f"{results.unit.title()} error rate, %")
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name in another script
        figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    return png.getvalue()


def audio_bands(samples: Array, rate: int) -> Array:
    """Log mel energies up to 8 kHz, (frames, bands), of samples on the 16-bit scale."""
    fbank = Fbank(
        sample_frequency=min(rate, _HIGHEST_RATE), num_mel_bins=_MEL_BANDS, allow_downsample=True, snip_edges=False
    )
    return fbank(samples, sample_rate=rate, full_scale=FULL_SCALE)


def feature_bands(feats: Array, extractor: ModelExtractor) -> Array:
    """MFCCs are turned back into log mel energies, as far as they go. Other features are drawn as they are.

    Deltas are left out.
    """
    if feats.shape[1] == 3 * extractor.dim:
        feats = feats[:, : extractor.dim]
    if not isinstance(extractor, Mfcc) or feats.shape[1:] != (extractor.dim,):
        return feats
    if extractor.use_energy:  # which stands in for the mean of the bands
        feats = feats.copy()
        energy_column = -1 if extractor.htk_compat else 0
        feats[:, energy_column] *= np.sqrt(extractor.num_mel_bins)
    return np.asarray(feats @ np.linalg.pinv(extractor.cepstral_matrix).T)


def on_one_level(bands: Sequence[Array]) -> Sequence[Array]:
    """If only some of the (frames, bands) arrays have lost their means, all do, so that one scale of colours fits."""
    levels = [each.mean() for each in bands]
    if max(levels) - min(levels) < _RANGE / 2:
        return bands
    return [each - each.mean(axis=0) for each in bands]


def spectrograms(bands: Sequence[Array]) -> list[bytes]:
    """A picture of each (frames, bands) array, with a pixel for each value, on one scale of colours for all."""
    from matplotlib.image import imsave

    top = max(float(np.percentile(np.nan_to_num(each), _TOP_PERCENTILE)) for each in bands)
    pictures = []
    for each in bands:
        png = io.BytesIO()
        imsave(png, each.T, vmin=top - _RANGE, vmax=top, cmap="magma", origin="lower", metadata={"Software": None})
        pictures.append(png.getvalue())
    return pictures
