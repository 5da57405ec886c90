"""The estimator in plain NumPy: its input features, and any network that a description allows."""

import numpy as np
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from kaldi_robust.estimator.description import BAND_OUTPUTS, Description, Layer, Read
from kaldi_robust.estimator.weights import Weights


def band_powers(samples, centres):
    """Kaldi's default frames without dither, and the mean power under a triangle around each centre."""
    frames = sliding_window_view(samples.astype(float), 400)[::160]
    frames = frames - frames.mean(1, keepdims=True)
    frames[:, 1:] -= 0.97 * frames[:, :-1]
    spread = np.array([np.interp(np.arange(257) * 31.25, centres, band) for band in np.eye(len(centres))])
    return np.abs(np.fft.rfft(frames * np.hanning(400) ** 0.85, 512)) ** 2 @ spread.T / spread.sum(1)


def inputs_and_levels(powers, primed):
    """Audio that is `primed` has been heard once already, so the slow averages start from those of all of it."""
    amplitudes = np.sqrt(powers.mean(1))
    amplitude, fast, inputs, levels = amplitudes.mean(), powers[0], [], []
    slow = np.log(powers + 1e-7 * amplitude**2).mean(0)
    for t, frame in enumerate(powers):
        step = 1 / min(t + 1 + len(powers) * primed, 300)
        amplitude += step * (amplitudes[t] - amplitude)
        levels.append(level := amplitude**2)
        logs = np.log(frame + 1e-7 * level)
        slow, fast = slow + step * (logs - slow), fast + (frame - fast) / min(t + 1, 15)
        inputs.append(0.3 * np.stack([logs - np.log(level), logs - slow, logs - np.log(fast + 1e-7 * level)], 1))
    return np.array(inputs), np.array(levels)


def windows(x, read):
    frames = len(x)
    x = x.reshape(frames, read.positions or x.shape[1], -1)
    x = np.pad(x, ((read.delay + read.frames - 1, 0), (read.margin, read.margin), (0, 0)))
    x = sliding_window_view(x, (read.frames, read.width), axis=(0, 1))[:frames, :: read.step]
    return x.transpose(0, 1, 3, 4, 2).reshape(*x.shape[:2], -1)


def lstm(gates, recurrent):
    """The recurrent weights count with eight bits of precision."""
    fractions, exponents = np.frexp(recurrent)
    recurrent = np.ldexp(np.trunc(256 * fractions + np.sign(fractions) / 2) / 256, exponents)
    h = c = np.zeros((gates.shape[1], recurrent.shape[1]))
    outputs = []
    for frame in gates:
        i, f, g, o = np.split(frame + h @ recurrent.T, 4, axis=1)
        c = expit(f) * c + expit(i) * np.tanh(g)
        outputs.append(h := expit(o) * np.tanh(c))
    return np.array(outputs)


def layers(weights, inputs):
    """Each layer's (frames, positions, channels), by name."""
    values, arrays = {"input": inputs}, {name: x.astype(float) for name, x in weights.arrays.items()}
    for layer in weights.description.layers:
        x = np.dstack([windows(values[read.source], read) for read in layer.reads])
        x = x @ arrays[f"{layer.name}.weight"].T + arrays[f"{layer.name}.bias"]
        if layer.kind == "lstm":
            x = lstm(x, arrays[f"{layer.name}.recurrent"])
        values[layer.name] = x.clip(0) if layer.kind == "relu" else x
    return values


def band_values(weights, output):
    """The last layer as (kinds of output, frames, bands)."""
    parts = np.dsplit(output, len(weights.description.band_outputs))
    return np.array([part.reshape(len(output), -1) for part in parts])


def random_weights(description, seed=0):
    rng = np.random.default_rng(seed)
    arrays = {name: rng.normal(size=shape) / shape[1] ** 0.5 for name, shape in description.arrays.items()}
    return Weights(description, {name: x.astype(np.float16) for name, x in arrays.items()})


def small_description(width=16, memory=16, band_memory=16, frames=2, delay=1, kinds=4, measures=True):
    """32 bands, and every kind of layer and of read."""
    layers = (
        Layer("down", "relu", width, (Read("input", frames=frames, width=8, step=4),)),
        Layer("memory", "lstm", memory, (Read("down", positions=1),)),
        Layer("spread", "relu", 8 * width, (Read("memory"),)),
        Layer("across", "lstm", band_memory, (Read("spread", positions=8), Read("down", delay=delay))),
        Layer("output", "linear", 4 * kinds, (Read("across", frames=frames, width=3), Read("spread", positions=8))),
        *[Layer("measures", "linear", 3, (Read("memory"),))] * measures,
    )
    return Description(tuple(np.linspace(0, 8000, 32).tolist()), delay, layers, BAND_OUTPUTS[:kinds])


descriptions = st.builds(
    small_description,
    width=st.integers(16, 41),
    memory=st.sampled_from([16, 48]),
    band_memory=st.sampled_from([16, 32]),
    frames=st.integers(1, 4),
    delay=st.integers(0, 5),
    kinds=st.integers(2, 4),
    measures=st.booleans(),
)
