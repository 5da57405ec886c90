"""Frames whose truth is known."""

import numpy as np


def draw(gmm, count, rng):
    chosen = rng.choice(len(gmm.weights), count, p=gmm.weights)
    return rng.normal(gmm.means[chosen], np.sqrt(gmm.variances[chosen])).astype(np.float32)
