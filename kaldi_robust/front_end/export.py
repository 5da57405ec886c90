"""The whole of `EnhanceStream` as one ONNX graph: 10 ms of samples and a state go in, and the same come out."""

from __future__ import annotations

from typing import Any

import numpy as np
from onnx import TensorProto, helper

from kaldi_robust import __version__
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.overlap_add import PREEMPHASIS, leading_frames, synthesis_window
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.estimator.applying import power_gains, softened, spreading
from kaldi_robust.estimator.bands import reversible_analysis
from kaldi_robust.estimator.description import MEASURE_LAYER, Description
from kaldi_robust.estimator.estimates import column_of
from kaldi_robust.estimator.graph import STATE, Graph, Value, band_logits, input_features, is_sounding, layer_outputs
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.audio import restraint

_OPSET, _IR_VERSION = 17, 8  # the first with a Fourier transform
_INPUT, _OUTPUT, _NEXT_STATE = "samples", "enhanced", "next_state"
_FADED_FRAMES = 10_000


def _spectra(samples: Value, framing: FrameOptions, delay: int) -> list[Value]:
    """The spectra of the newest frame, and of the one whose estimate is due, as (streams, bins, 2)."""
    g = samples.graph
    shift = framing.shift_samples
    size = 1 + (leading_frames(framing) + delay) * shift
    before = g.remembered(size)
    audio = g.joined(before, samples * FULL_SCALE)
    g.update(before, audio.part(shift, size + shift))
    emphasised = audio.part(1, size + shift) - PREEMPHASIS * audio.part(0, size + shift - 1)
    frames = (emphasised.part(start, start + framing.frame_samples) * framing.window for start in (delay * shift, 0))
    return [g("DFT", frame.shaped(-1, 1), g.integers(framing.fft_size), axis=1, onesided=1) for frame in frames]


def _running_mean(value: Value) -> Value:
    mean = value.graph.remembered(1)
    return value.graph.update(mean, mean + (value - mean) / restraint.MEMORY_FRAMES)


def _ramp(above: Value, below: Value, zero: float, one: float) -> Value:
    """From 0 to 1, as the ratio of those powers goes between those two values in dB."""
    g = above.graph
    decibels = (g("Log", above + 1e-30) - g("Log", below + 1e-30)) * (10 / np.log(10))
    return g("Clip", (decibels - zero) / (one - zero), 0, 1)


def _room(powers: Value, measures: Value) -> Value:
    """From 0 for a dry source to 1 for one with echo."""
    g = powers.graph
    log_ratios = g("Pad", measures.shaped(-1).part(1, 3), g.integers([0, 1, 0, 0]))
    echo_share = g("Softmax", log_ratios, axis=1).part(2, 3)
    amplitude = g("Sqrt", powers).sum()
    echo = _running_mean(echo_share * amplitude)
    return _ramp(echo, _running_mean(amplitude), restraint.DRY_DB, restraint.ROOM_DB)


def _restraint(powers: Value, gains: Value, description: Description) -> Value:
    """As `Restraint` spares a clean live source. Until the first estimate is due, the powers are 0."""
    g = powers.graph
    low, high = description.restraint
    steps = g.remembered(1)
    steps = g.update(steps, g("Min", steps + 1, _FADED_FRAMES))
    frames = g("Relu", steps - description.delay)
    amplitudes = g("Sqrt", powers)
    kept = _running_mean((gains * amplitudes).sum())
    removed = _running_mean(((1 - gains) * amplitudes).sum())
    weight = 1 - g("Pow", 1 - 1 / restraint.MEMORY_FRAMES, frames)
    presumed = restraint.USUAL_AMPLITUDE * g("Pow", restraint.OPENING_FADE, frames) * weight
    return _ramp(g("Max", kept, presumed), removed, high / 2, low / 2)  # these are amplitudes


def _frame(spectrum: Value, framing: FrameOptions) -> Value:
    """The inverse transform, under the synthesis window."""
    g = spectrum.graph
    length, size = framing.frame_samples, framing.fft_size
    twice = np.r_[1, np.full(size // 2 - 1, 2), 1][:, None]  # for the bins that a real signal mirrors
    all_bins = g("Pad", spectrum * twice, g.integers([0, 0, 0, 0, size // 2 - 1, 0]))
    real_parts = g("DFT", all_bins, axis=1, inverse=1).part(0, 1, axis=2)
    return real_parts.part(0, length).shaped(length) * synthesis_window(framing, tapered=True)


def _samples(frame: Value, framing: FrameOptions) -> Value:
    """What `dsp.overlap_add` makes of one more frame, in ONNX operators."""
    g = frame.graph
    length, shift = framing.frame_samples, framing.shift_samples
    still_open = g.remembered(length - shift)
    last = g.remembered(1)
    sums = frame + g("Pad", still_open, g.integers([0, 0, 0, shift]))
    g.update(still_open, sums.part(shift, length))
    # Undoing the pre-emphasis is a recursion, which this matrix unrolls over the last output and the new sums.
    ages = np.arange(shift) - np.arange(-1, shift)[:, None]
    deemphasis = np.where(ages >= 0, PREEMPHASIS ** np.abs(ages), 0)
    output = g.joined(last, sums.part(0, shift)) @ deemphasis
    g.update(last, output.part(shift - 1, shift))
    return output


def _graph(weights: Weights, framing: FrameOptions, strength: float) -> Graph:
    g = Graph()
    description = weights.description
    bands = len(description.centres)
    pooling = description.bands.pooling(framing).T
    newest, due = _spectra(Value(g, _INPUT), framing, description.delay)
    powers, due_powers = ((each * each).sum(2).shaped(-1) @ pooling for each in (newest, due))

    outputs = layer_outputs(input_features(powers, bands), weights)
    logits = band_logits(outputs, description, column_of("audio_gain", description))
    gains = g("Where", is_sounding(due_powers, bands), g("Sigmoid", logits), 1)

    strengths: Value | float = strength
    if description.restraint:
        room = _room(due_powers, outputs[MEASURE_LAYER]) if description.has_measures else 0
        strengths = _restraint(due_powers, gains, description) * restraint.in_room(strength, room)
    if description.has_audio_gain:
        gains = softened(gains, g("Sqrt", gains), strengths)
    by_bin = power_gains(gains, strengths) @ spreading(description.bands, framing).weights.T

    frame = _frame(due * g("Sqrt", by_bin).shaped(-1, 1), framing)
    g("Div", _samples(frame, framing), FULL_SCALE, name=_OUTPUT)
    g.next_state(_NEXT_STATE)
    return g


def _declared(name: str, size: int) -> Any:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["streams", size])


def exported(weights: Weights, rate: int, strength: float) -> bytes:
    """The bytes of the file. A frame's shift at that rate must be 10 ms exactly."""
    framing = reversible_analysis(rate)
    g = _graph(weights, framing, strength)
    inputs = [_declared(_INPUT, framing.shift_samples), _declared(STATE, g.state_size)]
    outputs = [_declared(_OUTPUT, framing.shift_samples), _declared(_NEXT_STATE, g.state_size)]
    model = helper.make_model(
        helper.make_graph(g.nodes, "enhance", inputs, outputs, g.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="kaldi-robust",
        producer_version=__version__,
        model_version=1,
    )
    facts = {
        "delay_samples": (leading_frames(framing) + weights.description.delay) * framing.shift_samples,
        "sample_rate": rate,
        "state_size": g.state_size,
        "strength": strength,
    }
    helper.set_model_props(model, {name: str(value) for name, value in facts.items()})
    return bytes(model.SerializeToString())
