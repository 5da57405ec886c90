"""Audio from the estimator. Start at `audio`."""
