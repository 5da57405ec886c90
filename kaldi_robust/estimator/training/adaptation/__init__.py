"""Teaching an estimator a user's own noise.

`material` gathers the audio, `scenes` mixes it, `learning` trains on the mixtures, and `public` joins those.
"""
