"""Training an estimator. It needs PyTorch, which the extra `train` installs.

The examples: `banks` holds the audio, `sources` draws from it, `plans` says what happens to the speech, `scenes` mixes
it so, and `batches` cuts the scenes up for the network.
The learning: `layouts` shapes a new network, `model` builds it in PyTorch, `losses` judges it with the help of
`phone_classifier`, and `trainer` takes the steps with `optimiser`. `machine` tunes the process for that.
`adaptation` goes on from trained weights in a user's own noise, and `anchoring` keeps it from forgetting.
"""
