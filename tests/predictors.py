"""Predictors for the tests of linear prediction and of poles."""

import functools

import numpy as np
from scipy.signal import lfilter

import kaldi_robust as kr
from kaldi_robust.dsp.spectrum import short_time_spectra
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.polar import by_frame
from tests.support import SHARED


def as_blocks(matrix):
    """A (frames, rows) matrix as float64 blocks."""
    matrix = np.atleast_2d(np.asarray(matrix, np.float64))
    padded = np.pad(matrix, ((0, -len(matrix) % 16), (0, 0)), "edge")
    return padded.reshape(-1, 16, matrix.shape[1]).transpose(0, 2, 1).copy()


def vowels(seed=0, scale=1.0, noise=3.0, count=8):
    """int16 bursts of noise through four resonances, with pauses. `scale` multiplies the resonances."""
    rng = np.random.default_rng(seed)
    parts = []
    for _ in range(count):
        hertz = scale * np.array([500, 1300, 2500, 3900]) * rng.uniform(0.88, 1.12, 4)
        poles = rng.uniform(0.96, 0.99, 4) * np.exp(2j * np.pi * hertz / 16000)
        burst = lfilter([1, -0.9], np.poly([*poles, *poles.conj()]).real, rng.standard_normal(2400))
        parts += [2000 * burst / burst.std(), np.zeros(800)]
    return (np.concatenate(parts) + rng.normal(0, noise, 3200 * count)).astype(np.int16)


@functools.cache
def an4_test_set():
    """The samples of each utterance."""
    return [kr.read_audio(path)[0] for path in sorted((SHARED / "data/an4/wav/an4test_clstk").glob("*/*.*"))]


@functools.cache
def an4_autocorrelations():
    """The 12 lags of every frame of AN4's test set."""
    mlpcc = Mlpcc()
    runs = (spectra for samples in an4_test_set() for spectra in short_time_spectra(samples, mlpcc))
    return np.concatenate([by_frame(mlpcc.autocorrelation(spectra), spectra.frames) for spectra in runs])
