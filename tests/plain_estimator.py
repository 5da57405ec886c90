"""The estimator's network in plain NumPy. Tensors are (frames, positions, channels)."""

import numpy as np
from scipy.special import expit


def delayed(x, frames):
    return np.concatenate([np.zeros_like(x[:frames]), x])[: len(x)]


def layer(arrays, name, x, stride=1):
    weights = arrays[f"{name}.weight"].astype(float)
    _, in_time, in_frequency, _ = weights.shape
    margin = (in_frequency - stride + 1) // 2
    x = np.pad(x, ((in_time - 1, 0), (margin, margin), (0, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(x, (in_time, in_frequency), axis=(0, 1))[:, ::stride]
    return np.einsum("tpcij,oijc->tpo", windows, weights, optimize=True) + arrays[f"{name}.bias"]


def lstm(arrays, x):
    w, u, a, b = (arrays[f"memory.{n}_l0"].astype(float) for n in ("weight_ih", "weight_hh", "bias_ih", "bias_hh"))
    h = c = np.zeros(u.shape[1])
    outputs = []
    for frame in x:
        i, f, g, o = np.split(w @ frame + u @ h + a + b, 4)
        c = expit(f) * c + expit(i) * np.tanh(g)
        outputs.append(h := expit(o) * np.tanh(c))
    return np.array(outputs)


def network(arrays, inputs):
    """The gains, and the logarithms of the fills over the level, for the frame four steps before."""
    frames = len(inputs)
    fine = layer(arrays, "fine", 0.3 * inputs, 4).clip(0)
    coarse = layer(arrays, "coarse", fine, 2).clip(0)
    x = layer(arrays, "gather", coarse.reshape(frames, 1, -1)).clip(0)
    x = layer(arrays, "scatter", lstm(arrays, x[:, 0])[:, None]).clip(0).reshape(frames, 16, -1)
    x = layer(arrays, "coarse_up", np.dstack([x, delayed(coarse, 2)])).clip(0).reshape(frames, 32, -1)
    x = layer(arrays, "fine_up", np.dstack([x, delayed(fine, 3)])).clip(0)
    gains, fills = (part.reshape(frames, -1) for part in np.dsplit(layer(arrays, "output", x), 2))
    return expit(gains), (3 * fills - 8).clip(-30, 8)
