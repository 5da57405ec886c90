"""The estimator: a small causal network that says, for each band and frame, how much of the sound is speech.

`description` says what such a network may be, and `weights` is its file. `driver` is the one way from samples to
`estimates`: it takes each frame through `bands`, `inputs` and the kernels of `running`. `training` builds the same
network in PyTorch, and `graph` in ONNX. It knows nothing of the recogniser.
"""
