"""Training an estimator. It needs PyTorch, which the extra `train` installs.

`banks` holds the audio, `sources` draws from it, and `scenes` mixes examples. `model` is the network, `losses` and
`listener` judge it, and `trainer` joins them all.
"""
