"""Channel equalisation: Lussier and Biem, "Channel Distortion Equalization for Robust Speech Recognition".

Start at `equalize`. `kernel` has equations 1 to 3, `stats` the silence model, and `rasta` the paper's baseline.
"""
