"""The picture that `plot` draws: for each input, a curve over an image, on one time axis."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE, as_signal
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.features.spectrogram import Spectrogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 2000  # more than a panel has pixels
_FRAME_MS, _SHIFT_MS = 25.0, 5.0
_COMPARABLE = 4  # panels share a scale if that shrinks none of them by more than this
_TITLE_CHARACTERS = 56


class Panel(NamedTuple):
    title: str
    seconds: float
    curve: Array
    image: Array
    """(times, rows)."""
    rows: tuple[float, float]
    """What the image's bottom and top edges stand for."""
    labels: tuple[str, str, str]
    """Of the curve, the rows and the colours."""


def _envelope(values: Array) -> Array:
    """A curve that looks the same with fewer points: the least and the greatest of each stretch, in turn."""
    if len(values) <= 2 * _MOST_COLUMNS:
        return values
    starts = np.linspace(0, len(values), _MOST_COLUMNS, endpoint=False).astype(np.int64)
    return np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]).ravel()


def feature_panel(title: str, feats: Array, frame_seconds: float, dim: int) -> Panel:
    """A matrix, or a vector as one column. What is not finite is left blank."""
    if not feats.size:
        raise InputError("it is empty; choose another utterance with --key")
    feats = feats.reshape(len(feats), -1)
    if dim >= feats.shape[1]:
        raise OptionError(f"--dim={dim} is not among its {feats.shape[1]} columns, which count from 0")
    if not (finite := np.abs(feats) < np.finfo(np.float32).max).all():
        warn(f"{title} has NaN or infinity in {np.count_nonzero(~finite)} places, which are left blank")
        feats = np.where(finite, feats, np.nan)
    image = feats[:: -(-len(feats) // _MOST_COLUMNS)]
    labels = f"Dimension {dim}", "Dimension", "Value"
    return Panel(
        title, len(feats) * frame_seconds, _envelope(feats[:, dim]), image, (-0.5, feats.shape[1] - 0.5), labels
    )


def audio_panel(title: str, samples: Array, rate: int) -> Panel:
    """One channel on the 16-bit scale."""
    signal, seconds = as_signal(samples, FULL_SCALE), len(samples) / rate
    if seconds < _FRAME_MS / 1000:
        raise InputError(f"it lasts {seconds:g} s, which is under one frame; choose another utterance with --key")
    shift = max(_SHIFT_MS, 1000 * seconds / _MOST_COLUMNS)
    spectrogram = Spectrogram(
        sample_frequency=rate, frame_length=_FRAME_MS, frame_shift=shift, dither=0, preemphasis_coefficient=0
    )
    decibels = spectrogram(signal, full_scale=FULL_SCALE)[:, 1:] * (10 / np.log(10))  # column 0 is the energy
    labels = "Sample value", "Frequency (kHz)", "Power (dB)"
    return Panel(title, seconds, _envelope(signal), np.maximum(decibels, decibels.max() - 90), (0, rate / 2000), labels)


def _limits(panels: Sequence[Panel], arrays: Sequence[Array], tail: float) -> list[tuple[float, float]]:
    """Each array's range, less `tail` percent at each end; or one range for all of a kind, if they are comparable."""
    values = [array[np.isfinite(array)].astype(np.float64) for array in arrays]
    ranges = np.array([np.percentile(each if each.size else [0], [tail, 100 - tail]) for each in values])
    limits = []
    for panel, (low, high) in zip(panels, ranges, strict=True):
        alike = ranges[[other.labels == panel.labels for other in panels]]
        if np.ptp(alike) <= _COMPARABLE * np.ptp(alike, axis=1).min() or panel.labels[1] != "Dimension":
            low, high = alike.min(), alike.max()
        margin = 0 if high > low else max(1, abs(low) / 100)
        limits.append((low - margin, high + margin))
    return limits


def _printable(text: str) -> str:
    text = os.fsencode(text).decode(errors="replace")
    return text if len(text) <= _TITLE_CHARACTERS else f"{text[:24]}…{text[25 - _TITLE_CHARACTERS :]}"


def figure_of(panels: Sequence[Panel], key: str) -> Figure:
    """The panels side by side."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(5.5 * len(panels), 5), layout="constrained")
    grid = figure.subplots(2, len(panels), sharex="col", squeeze=False, height_ratios=[1, 2])
    heights = _limits(panels, [panel.curve for panel in panels], 0)
    colours = _limits(panels, [panel.image for panel in panels], 0.5)
    for panel, (above, below), (low, high), (least, most) in zip(panels, grid.T, heights, colours, strict=True):
        times = (np.arange(len(panel.curve)) + 0.5) * panel.seconds / len(panel.curve)
        above.plot(times, panel.curve, linewidth=0.8, marker="." if len(times) < 10 else "")
        above.set(ylabel=panel.labels[0], ylim=(low - (high - low) / 20, high + (high - low) / 20))
        above.set_title(_printable(panel.title), fontsize="medium", parse_math=False)
        extent = 0, panel.seconds, *panel.rows
        image = below.imshow(
            panel.image.T, origin="lower", aspect="auto", interpolation="nearest", extent=extent, vmin=least, vmax=most
        )
        below.set(xlabel="Time (s)", ylabel=panel.labels[1])
        below.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
        figure.colorbar(image, ax=below, label=panel.labels[2])
    if key:
        figure.suptitle(_printable(key), parse_math=False)
    return figure


def draw(panels: Sequence[Panel], key: str) -> bytes:
    """The picture as PNG."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a key in another script
        figure_of(panels, key).savefig(picture, format="png", dpi=100)
    return picture.getvalue()
