"""Degrading speech on purpose: for `compare`, for training the estimator and clean models, and for the recipes.

`draws`, `excerpts`, `spectra` and `mixing` are the tools. `noises`, `rooms`, `channels`, `codecs` and `voices` degrade
audio with them, and `mel_powers` degrades mel powers.

Clean models, the noisy sets of `compare` and the recipes' figures depend on what a seed draws, so the order of the
draws in each function must stay. `draws`, `excerpts`, `mixing`, `noises` and `mel_powers` load without SciPy, since
programs that must start quickly import them.
"""

RATE = 16000
"""The sample rate of all audio here, in Hz, unless a function is given another."""
