"""The estimator: a small causal network that says, for each band and frame, how much of the sound is speech.

`description` says what such a network may be, and `weights` is its file. `hearing` makes its inputs, and `running`
runs it in native kernels. `training` builds the same network in PyTorch. It knows nothing of the recogniser.
"""
