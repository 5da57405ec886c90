"""What an estimator consists of, as data. The native kernels and the PyTorch model are both built from this.

Each layer gives, for each frame, some *channels* at each of some *positions* along frequency. A `Description` checks
itself when it is made, so every size that reaches a kernel has passed through here.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

from kaldi_robust.errors import InputError
from kaldi_robust.estimator.bands import RATE, Bands
from kaldi_robust.estimator.inputs import CHANNELS
from kaldi_robust.native.lanes import LANES

INPUT, BAND_LAYER, MEASURE_LAYER = "input", "output", "measures"
"""The names of the input features, of the layer with the values for each band, and of that with the `MEASURES`."""

BAND_OUTPUTS = ("gain", "fill", "audio_gain", "mask")
"""An estimator gives the first two or more of these. `Estimate` in `estimates` says what they mean."""

MEASURES = ("speech", "noise", "echo")
"""The log odds of speech in a frame, and the log powers of noise and of late echo over that of the speech."""

FILL_SCALE, FILL_OFFSET = 3.0, -8.0
"""These turn the network's output into the logarithm of the fill over the level."""

LEAST_FILL, MOST_FILL = -30.0, 8.0
"""The range of that logarithm."""

LEFT_IN = 0.003
"""The share of the input's power that stays in, whatever the gain."""

KINDS = ("relu", "linear", "lstm")
MOST_WEIGHTS = 16_000_000
_MOST_LAYERS = 64
_MOST_READS = 8  # by one layer
_MOST_BANDS = 1024
_MOST_FRAMES = 16  # that a window or the delay reaches
_MOST_VALUES = 1 << 15  # of one layer in a frame
_MOST_PRODUCTS = 1 << 26  # for one frame


@dataclass(frozen=True)
class Read:
    """What a layer takes from an earlier one: a window over time and frequency for each of its own positions."""

    source: str
    positions: int = 0
    """The source's values are first regrouped into this many positions; 0 leaves them as they are."""
    delay: int = 0
    """The age of the newest frame in the window."""
    frames: int = 1
    width: int = 1
    step: int = 1
    """From one window to the next, in positions."""

    @property
    def margin(self) -> int:
        """The positions of zeros that the windows need on each side."""
        return (self.width - self.step + 1) // 2

    @property
    def pointwise(self) -> bool:
        return self.frames == self.width == self.step == 1


@dataclass(frozen=True)
class Layer:
    """A product with all that it reads, plus a bias for each position; or an LSTM, which all positions share."""

    name: str
    kind: str
    channels: int
    reads: tuple[Read, ...]


class Shape(NamedTuple):
    positions: int
    channels: int


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise InputError(problem)


def _require_whole(value: object, least: int, most: int, what: str) -> None:
    _require(type(value) is int and least <= value <= most, f"{what} must be from {least} to {most}, not {value!r:.20}")


def _are_numbers(values: object) -> bool:
    return isinstance(values, tuple) and all(type(x) in (int, float) and abs(x) < 1e9 for x in values)


@dataclass(frozen=True)
class Description:
    """All of an estimator but its weights. A layer may read the input and any layer before it."""

    centres: tuple[float, ...]
    """The centres of the bands, in Hz."""
    delay: int
    """The estimate of a frame waits for this many later ones."""
    layers: tuple[Layer, ...]
    band_outputs: tuple[str, ...] = BAND_OUTPUTS
    """Each position of the `BAND_LAYER` has the first of these for all its bands, then the second, and so on."""
    restraint: tuple[float, ...] = ()
    """For audio, the ratios in dB of what is kept to what is removed between which the strength falls to 0, if any."""

    def __post_init__(self) -> None:
        centres, restraint = self.centres, self.restraint
        _require(_are_numbers(centres) and _are_numbers(restraint), "the bands and the restraint must be numbers")
        _require_whole(len(centres), LANES, _MOST_BANDS, "the number of bands")
        _require(len(centres) % LANES == 0, f"the number of bands must be a multiple of {LANES}")
        rising = list(centres) == sorted(set(centres))
        spanning = centres[0] == 0 and centres[-1] == RATE / 2
        _require(rising and spanning, f"the bands must rise from 0 to {RATE // 2} Hz")
        is_range = len(restraint) == 2 and restraint[0] < restraint[1]
        _require(is_range or not restraint, "the restraint must be a range")
        _require_whole(self.delay, 0, _MOST_FRAMES, "the delay")
        _require_whole(len(self.layers), 1, _MOST_LAYERS, "the number of layers")
        known = len(self.band_outputs) >= 2 and self.band_outputs == BAND_OUTPUTS[: len(self.band_outputs)]
        _require(known, f"the outputs must be the first two or more of {', '.join(BAND_OUTPUTS)}")
        self._check_outputs()
        count = sum(map(math.prod, self.arrays.values()))
        _require(count <= MOST_WEIGHTS, f"it has {count:,} weights, and the limit is {MOST_WEIGHTS:,}")
        _require(self.products <= _MOST_PRODUCTS, f"a frame takes over {_MOST_PRODUCTS:,} multiplications")

    def _check_outputs(self) -> None:
        shapes = self.shapes
        kinds = {layer.name: layer.kind for layer in self.layers}
        _require(kinds.get(BAND_LAYER) == "linear", f"there is no linear layer called '{BAND_LAYER}'")
        positions, channels = shapes[BAND_LAYER]
        fits = len(self.centres) % positions == 0 and positions * channels == len(self.centres) * len(self.band_outputs)
        _require(fits, f"the layer '{BAND_LAYER}' does not have {len(self.band_outputs)} values for each band")
        if self.has_measures:
            fits = kinds[MEASURE_LAYER] == "linear" and shapes[MEASURE_LAYER] == (1, len(MEASURES))
            _require(fits, f"the layer '{MEASURE_LAYER}' must be linear, with {len(MEASURES)} values for each frame")
        for read in (read for layer in self.layers for read in layer.reads if read.positions):
            _require(not self.margins[read.source], f"'{read.source}' is regrouped, so no window may overhang it")

    @property
    def has_audio_gain(self) -> bool:
        return "audio_gain" in self.band_outputs

    @cached_property
    def shapes(self) -> Mapping[str, Shape]:
        """The shape of one frame of the input, and of each layer."""
        shapes = {INPUT: Shape(len(self.centres), CHANNELS)}
        for layer in self.layers:
            _require(isinstance(layer.name, str) and layer.name.isidentifier(), "a layer's name must be one word")
            _require(layer.name not in shapes, f"two layers are called '{layer.name}'")
            try:
                shapes[layer.name] = _shape_of(layer, shapes)
            except InputError as error:
                raise InputError(f"in the layer '{layer.name}', {error}") from None
        return shapes

    @cached_property
    def margins(self) -> Mapping[str, int]:
        """The most positions by which a window overhangs each layer."""
        reads = [read for layer in self.layers for read in layer.reads]
        return {name: max((read.margin for read in reads if read.source == name), default=0) for name in self.shapes}

    def seen(self, read: Read) -> Shape:
        """The shape of a source as that read takes it."""
        return _regrouped(read, self.shapes[read.source])

    def window_sizes(self, layer: Layer) -> list[int]:
        """How many values each read gives a position. They run over frames, oldest first, and then positions."""
        return [read.frames * read.width * self.seen(read).channels for read in layer.reads]

    @cached_property
    def arrays(self) -> Mapping[str, tuple[int, int]]:
        """The name and shape of each array of weights. An LSTM's rows are its gates i, f, g and o."""
        arrays = {}
        for layer in self.layers:
            lstm = layer.kind == "lstm"
            inputs = sum(self.window_sizes(layer))
            bias_positions = 1 if lstm else self.shapes[layer.name].positions
            rows = 4 * layer.channels if lstm else layer.channels
            arrays[f"{layer.name}.weight"] = rows, inputs
            arrays[f"{layer.name}.bias"] = bias_positions, rows
            if lstm:
                arrays[f"{layer.name}.recurrent"] = rows, layer.channels
        return arrays

    @property
    def products(self) -> int:
        """The multiplications for one frame."""
        total = 0
        for name, shape in self.arrays.items():
            layer, _, part = name.partition(".")
            if part != "bias":
                total += self.shapes[layer].positions * math.prod(shape)
        return total

    @property
    def has_measures(self) -> bool:
        return MEASURE_LAYER in self.shapes

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.centres)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, value: object) -> Description:
        """The inverse of `to_json`, for a value that may be anything."""
        parts = _fields_of(cls, value)
        layers = [_fields_of(Layer, layer) for layer in _as_list(parts["layers"])]
        for layer in layers:
            layer["reads"] = tuple(Read(**_fields_of(Read, read)) for read in _as_list(layer["reads"]))
        lists = {name: tuple(_as_list(parts[name])) for name in ("centres", "band_outputs", "restraint")}
        return cls(delay=parts["delay"], layers=tuple(Layer(**layer) for layer in layers), **lists)


def _as_list(value: object) -> list[Any]:
    if not isinstance(value, (list, tuple)):
        raise InputError(f"{value!r:.20} stands where a list belongs")
    return list(value)


def _fields_of(kind: Any, value: object) -> dict[str, Any]:
    names = [field.name for field in fields(kind)]
    if not isinstance(value, dict) or value.keys() != set(names):
        raise InputError(f"each {kind.__name__.lower()} must have exactly the fields {', '.join(names)}")
    return dict(value)


def _regrouped(read: Read, source: Shape) -> Shape:
    return Shape(read.positions, math.prod(source) // read.positions) if read.positions else source


def _positions_from(read: Read, shapes: Mapping[str, Shape]) -> int:
    _require(isinstance(read.source, str) and read.source in shapes, f"{read.source!r:.20} is not an earlier layer")
    source = shapes[read.source]
    _require(read.source == INPUT or source.channels >= LANES, f"'{read.source}' has under {LANES} channels to read")
    _require_whole(read.positions, 0, _MOST_VALUES, "the number of positions")
    _require(math.prod(source) % (read.positions or 1) == 0, f"'{read.source}' cannot form {read.positions} positions")
    _require_whole(read.frames, 1, _MOST_FRAMES, "a window's number of frames")
    _require_whole(read.delay, 0, _MOST_FRAMES - read.frames, "a window's delay")
    positions = _regrouped(read, source).positions
    _require_whole(read.step, 1, positions, "a window's step")
    _require_whole(read.width, read.step, positions, "a window's width")
    count = (positions + 2 * read.margin - read.width) // read.step + 1
    _require(count * read.step == positions, f"the windows do not lie evenly over '{read.source}'")
    return count


def _shape_of(layer: Layer, shapes: Mapping[str, Shape]) -> Shape:
    _require(layer.kind in KINDS, f"the kind {layer.kind!r:.20} is not one of {', '.join(KINDS)}")
    _require_whole(len(layer.reads), 1, _MOST_READS, "the number of reads")
    positions, *others = {_positions_from(read, shapes) for read in layer.reads}
    _require(not others, "the reads give different numbers of positions")
    _require_whole(layer.channels, 1, _MOST_VALUES // positions, "the number of channels")
    if layer.kind == "lstm":
        _require(layer.channels % LANES == 0, f"an LSTM's channels must be a multiple of {LANES}")
        _require(all(read.pointwise for read in layer.reads), "an LSTM reads one frame and one position at a time")
    return Shape(positions, layer.channels)
