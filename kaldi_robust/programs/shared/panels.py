"""The picture that `plot` draws: for each input, a curve over an image, on one time axis."""

from __future__ import annotations

import io
import math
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
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 2000  # more than a panel has pixels
_FRAME_MS = 25.0
_SHIFT_MS = 5.0
_SPECTROGRAM_RANGE_DB = 90
_COLOUR_TAIL_PERCENT = 0.5
_FEWEST_POINTS_UNMARKED = 10
_COMPARABLE = 4  # panels share a scale if that shrinks none of them by more than this
_TITLE_CHARACTERS = 56
_TITLE_HEAD_CHARACTERS = 24
_FEATURE_ROWS = "Dimension"

_Range = tuple[float, float]


class Labels(NamedTuple):
    """The names of a panel's axes. Panels with the same labels show the same kind of thing."""

    curve: str
    rows: str
    colours: str


class Panel(NamedTuple):
    title: str
    seconds: float
    curve: Array
    """Values that are evenly spread over the `seconds`."""
    image: Array
    """The values that are drawn as colours, with the shape (times, rows)."""
    rows: _Range
    """What the image's bottom and top edges stand for."""
    labels: Labels


def _envelope(values: Array) -> Array:
    """Return a curve that looks the same with fewer points: the least and the greatest of each stretch, in turn."""
    if len(values) <= 2 * _MOST_COLUMNS:
        return values
    starts = np.linspace(0, len(values), _MOST_COLUMNS, endpoint=False).astype(np.int64)
    return np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]).ravel()


def feature_panel(title: str, feats: Array, frame_seconds: float, dim: int) -> Panel:
    """Return the panel of a (frames, columns) matrix, or of a vector as one column. Column `dim` is the curve.

    What is not finite is left blank.
    """
    if not feats.size:
        raise InputError("it is empty; choose another utterance with --key")
    feats = feats.reshape(len(feats), -1)
    frames, columns = feats.shape
    if dim >= columns:
        raise OptionError(f"--dim={dim} is not among its {columns} columns, which count from 0")
    finite = np.abs(feats) < np.finfo(np.float32).max
    if not finite.all():
        warn(f"{title} has NaN or infinity in {np.count_nonzero(~finite)} places, which are left blank")
        feats = np.where(finite, feats, np.nan)
    stride = math.ceil(frames / _MOST_COLUMNS)
    return Panel(
        title=title,
        seconds=frames * frame_seconds,
        curve=_envelope(feats[:, dim]),
        image=feats[::stride],
        rows=(-0.5, columns - 0.5),
        labels=Labels(f"Dimension {dim}", _FEATURE_ROWS, "Value"),
    )


def audio_panel(title: str, samples: Array, rate: int) -> Panel:
    """Return the waveform and the spectrogram of one channel, which is on the 16-bit scale."""
    signal = as_signal(samples, FULL_SCALE)
    seconds = len(samples) / rate
    if seconds < _FRAME_MS / 1000:
        raise InputError(f"it lasts {seconds:g} s, which is under one frame; choose another utterance with --key")
    shift = max(_SHIFT_MS, 1000 * seconds / _MOST_COLUMNS)
    spectrogram = Spectrogram(
        sample_frequency=rate, frame_length=_FRAME_MS, frame_shift=shift, dither=0, preemphasis_coefficient=0
    )
    decibels = spectrogram(signal, full_scale=FULL_SCALE)[:, 1:] * (10 / np.log(10))  # column 0 is the energy
    nyquist_khz = rate / 2000
    return Panel(
        title=title,
        seconds=seconds,
        curve=_envelope(signal),
        image=np.maximum(decibels, decibels.max() - _SPECTROGRAM_RANGE_DB),
        rows=(0, nyquist_khz),
        labels=Labels("Sample value", "Frequency (kHz)", "Power (dB)"),
    )


def _range_of(array: Array, tail_percent: float) -> Array:
    """Return the least and the greatest finite value, after that share is left out at each end."""
    values = array[np.isfinite(array)].astype(np.float64)
    return np.percentile(values if values.size else [0], [tail_percent, 100 - tail_percent])


def _limits(panels: Sequence[Panel], arrays: Sequence[Array], tail_percent: float) -> list[_Range]:
    """Return the scale for each panel's array. Audio shares one scale, and features do if they are comparable."""
    ranges = np.array([_range_of(array, tail_percent) for array in arrays])
    limits = []
    for panel, (low, high) in zip(panels, ranges, strict=True):
        alike = ranges[[other.labels == panel.labels for other in panels]]
        are_comparable = np.ptp(alike) <= _COMPARABLE * np.ptp(alike, axis=1).min()
        if are_comparable or panel.labels.rows != _FEATURE_ROWS:
            low, high = alike.min(), alike.max()
        margin = 0 if high > low else max(1, abs(low) / 100)
        limits.append((low - margin, high + margin))
    return limits


def _printable(text: str) -> str:
    """Return a title in valid Unicode. A long one loses its middle."""
    text = os.fsencode(text).decode(errors="replace")
    if len(text) <= _TITLE_CHARACTERS:
        return text
    tail_characters = _TITLE_CHARACTERS - _TITLE_HEAD_CHARACTERS - 1
    return f"{text[:_TITLE_HEAD_CHARACTERS]}…{text[-tail_characters:]}"


def _draw_curve(axes: Axes, panel: Panel, limits: _Range) -> None:
    low, high = limits
    margin = (high - low) / 20
    times = (np.arange(len(panel.curve)) + 0.5) * panel.seconds / len(panel.curve)
    axes.plot(times, panel.curve, linewidth=0.8, marker="." if len(times) < _FEWEST_POINTS_UNMARKED else "")
    axes.set(ylabel=panel.labels.curve, ylim=(low - margin, high + margin))
    axes.set_title(_printable(panel.title), fontsize="medium", parse_math=False)


def _draw_image(figure: Figure, axes: Axes, panel: Panel, limits: _Range) -> None:
    from matplotlib.ticker import MaxNLocator

    low, high = limits
    extent = 0, panel.seconds, *panel.rows
    image = axes.imshow(
        panel.image.T, origin="lower", aspect="auto", interpolation="nearest", extent=extent, vmin=low, vmax=high
    )
    axes.set(xlabel="Time (s)", ylabel=panel.labels.rows)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    figure.colorbar(image, ax=axes, label=panel.labels.colours)


def figure_of(panels: Sequence[Panel], key: str) -> Figure:
    """Return the figure that has the panels side by side, under the utterance's key."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5 * len(panels), 5), layout="constrained")
    above, below = figure.subplots(2, len(panels), sharex="col", squeeze=False, height_ratios=[1, 2])
    curve_limits = _limits(panels, [panel.curve for panel in panels], tail_percent=0)
    colour_limits = _limits(panels, [panel.image for panel in panels], _COLOUR_TAIL_PERCENT)
    for column, panel in enumerate(panels):
        _draw_curve(above[column], panel, curve_limits[column])
        _draw_image(figure, below[column], panel, colour_limits[column])
    if key:
        figure.suptitle(_printable(key), parse_math=False)
    return figure


def draw(panels: Sequence[Panel], key: str) -> bytes:
    """Return the figure as the bytes of a PNG file."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a key in another script
        figure_of(panels, key).savefig(picture, format="png", dpi=100)
    return picture.getvalue()
