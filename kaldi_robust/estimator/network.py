"""From an estimator's description to the native network that runs it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.description import BAND_LAYER, INPUT, MEASURE_LAYER, Description
from kaldi_robust.models.causal import CausalNetwork, Tap


def build_network(description: Description, arrays: Mapping[str, Array]) -> CausalNetwork:
    """Its outputs are the layer of the bands, and then that of the measures if there is one."""
    history = max(read.delay + read.frames - 1 for layer in description.layers for read in layer.reads)
    net = CausalNetwork(*description.shapes[INPUT], description.margins[INPUT], history)
    tracks = {INPUT: net.input}
    for layer in description.layers:
        taps = []
        for read in layer.reads:
            track = tracks[read.source].split(read.positions) if read.positions else tracks[read.source]
            ages = reversed(range(read.delay, read.delay + read.frames))
            taps += [Tap(track, age, read.width, read.step, read.margin) for age in ages]
        weights, biases = (arrays[f"{layer.name}.{part}"].astype(np.float32) for part in ("weight", "bias"))
        margin = description.margins[layer.name]
        if layer.kind == "lstm":
            gates = net.affine(taps, weights, biases.repeat(description.shapes[layer.name].positions, 0), rectify=False)
            tracks[layer.name] = net.lstm(gates, arrays[f"{layer.name}.recurrent"], margin)
        else:
            tracks[layer.name] = net.affine(taps, weights, biases, layer.kind == "relu", margin)
    net.finish(*(tracks[name] for name in (BAND_LAYER, MEASURE_LAYER) if name in tracks))
    return net
