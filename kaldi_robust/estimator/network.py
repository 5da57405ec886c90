"""From an estimator's description to the native network that runs it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.description import BAND_LAYER, INPUT, MEASURE_LAYER, Description
from kaldi_robust.models.causal import CausalNetwork, Tap


def build_network(description: Description, arrays: Mapping[str, Array]) -> CausalNetwork:
    """The network's outputs are the layer of the bands, and then that of the measures if there is one."""
    history = max(read.delay + read.frames - 1 for layer in description.layers for read in layer.reads)
    net = CausalNetwork(*description.shapes[INPUT], description.margins[INPUT], history)
    tracks = {INPUT: net.input}
    for layer in description.layers:
        taps = []
        for read in layer.reads:
            track = tracks[read.source]
            if read.positions:
                track = track.split(read.positions)
            ages = reversed(range(read.delay, read.delay + read.frames))
            taps += [Tap(track, age, read.width, read.step, read.margin) for age in ages]
        weights = arrays[f"{layer.name}.weight"].astype(np.float32)
        biases = arrays[f"{layer.name}.bias"].astype(np.float32)
        margin = description.margins[layer.name]
        if layer.kind == "lstm":
            positions = description.shapes[layer.name].positions
            gates = net.affine(taps, weights, biases.repeat(positions, 0), rectify=False)
            tracks[layer.name] = net.lstm(gates, arrays[f"{layer.name}.recurrent"], margin)
        else:
            tracks[layer.name] = net.affine(taps, weights, biases, layer.kind == "relu", margin)
    net.finish(*(tracks[name] for name in (BAND_LAYER, MEASURE_LAYER) if name in tracks))
    return net
