"""Histogram equalisation: Prasad and Zahorian, "Nonlinear Transformations of Speech Features to Compensate for
Channel and Noise Effects in Speech Recognition".

Start at `equalize`, or at `sliding` for the live form. `dctc` has the paper's features, and `pca` its last step.
"""
