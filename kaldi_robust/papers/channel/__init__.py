"""Channel equalisation: Lussier and Biem, "Channel Distortion Equalization for Robust Speech Recognition".

Start at `equalize`. `rasta` has the paper's baseline.

    The training silence, E[c_x]     stats.SilenceStats
    Equation 1, the distortion       kernel._measure_distortion
    Equations 2 and 3                kernel._scale_distortion, then kernel._add_bias
    The choice of alpha, our own     kernel._fit_bias

`safeguards` refuses features that the statistics do not describe.
"""
