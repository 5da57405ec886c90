"""Band-pass warping: Dognin and El-Jaroudi, "A New Spectral Transformation for Speaker Normalization".

Start at `estimate`. The transform and its inverse are in `dsp/warping.py`, since every mel filter bank can take them.

    Equation 14, the likelihood      estimate.WarpEstimator, over the hypotheses that speaker.Rescorer scores
    Its maximum                      search.search_warp
    The Jacobian, our own            estimate.log_jacobian
    When to give no warp, our own    checks
"""
