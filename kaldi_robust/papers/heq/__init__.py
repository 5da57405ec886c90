"""Histogram equalisation: Prasad and Zahorian, "Nonlinear Transformations of Speech Features to Compensate for
Channel and Noise Effects in Speech Recognition".

Start at `equalize`, or at `sliding` for the live form. `dctc` has the paper's features, and `pca` its last step.

    Equation 12, F                   stats.HeqStats, read by levels.knot_levels; live, sliding._window_levels
    Equation 13, G and its inverse   levels.Target
    Equation 14                      levels.marsaglia
    The map G^-1(F(x))               equalize.HeqMap, as one of the forms in `curves`

`safeguards` is our own: it deals with a wrong target, wrong statistics and too little speech.
"""
