"""Cleaner audio. An `Enhancer` serves `public` and the program, and `masking` applies the estimator's gains."""
