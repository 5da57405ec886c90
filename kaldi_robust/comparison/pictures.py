"""The pictures on the page, as PNG. Only this module needs matplotlib."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.candidates import PLAIN
from kaldi_robust.comparison.results import Results
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.front_end.features.options import MelExtractor

_RANGE = 14  # in natural logarithms, which is 61 dB
_MEL_BANDS = 64
_INCHES_PER_ROW = 0.26


def rate_plot(results: Results) -> bytes:
    """A bar for each trial, with the interval of its change. One that misses plain's line is beyond chance."""
    from matplotlib.figure import Figure

    count, groups = len(results.candidates), results.scores
    figure = Figure(figsize=(9, 0.6 + len(groups) * (0.35 + _INCHES_PER_ROW * count)), layout="constrained")
    grid = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, (group, scores) in zip(grid, groups.items(), strict=True):
        plain, rates = scores[PLAIN].rate, [score.rate for score in scores.values()]
        colours = ["#3a9b68" if s.high < 0 else "#cf5b4e" if s.low > 0 else "#a9b0b8" for s in scores.values()]
        axes.barh(range(count), rates, color=colours, height=0.7)
        for row, score in enumerate(scores.values()):
            axes.plot([plain + score.low, plain + score.high], [row, row], color="black", marker="|" if row else "")
        axes.axvline(plain, color="black", linewidth=0.8, linestyle=":")
        axes.set_yticks(range(count), list(scores), parse_math=False)
        axes.secondary_yaxis("right").set_yticks(range(count), [f"{rate:.1f}" for rate in rates])
        axes.set_ylim(count - 0.4, -0.6)
        axes.set_title(group, loc="left", fontsize="medium", fontweight="bold", parse_math=False)
    grid[-1].set_xlim(left=0)
    grid[-1].set_xlabel(f"{results.unit.title()} error rate, %")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name in another script
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
    return picture.getvalue()


def audio_bands(samples: Array, rate: int) -> Array:
    """(frames, bands) log mel energies, up to 8 kHz."""
    fbank = Fbank(sample_frequency=min(rate, 16000), num_mel_bins=_MEL_BANDS, allow_downsample=True, snip_edges=False)
    return fbank(samples, sample_rate=rate, full_scale=32768)


def feature_bands(feats: Array, extractor: MelExtractor) -> Array:
    """MFCCs are turned back into log mel energies, as far as they go. Other features are drawn as they are."""
    if not isinstance(extractor, Mfcc) or feats.shape[1:] != (extractor.dim,):
        return feats
    if extractor.use_energy:  # which stands in for the mean of the bands
        feats = feats.copy()
        feats[:, -extractor.htk_compat] *= np.sqrt(extractor.num_mel_bins)
    return np.asarray(feats @ np.linalg.pinv(extractor.cepstral_matrix).T)


def spectrograms(bands: Sequence[Array]) -> list[bytes]:
    """A pixel for each frame and band, on one scale for all."""
    from matplotlib.image import imsave

    top, pictures = max(float(np.percentile(np.nan_to_num(each), 99.9)) for each in bands), []
    for each in bands:
        limits = {"vmin": top - _RANGE, "vmax": top}
        imsave(picture := io.BytesIO(), each.T, cmap="magma", origin="lower", metadata={"Software": None}, **limits)
        pictures.append(picture.getvalue())
    return pictures
