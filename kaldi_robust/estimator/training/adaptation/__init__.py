"""Teaching an estimator a user's own noise.

`material` holds the audio, which `corpus.material` reads. `scenes` mixes it, and `learning` trains on the mixtures,
while `training.anchoring` keeps the estimator from forgetting. `corpus.adapting` joins them all.
"""
