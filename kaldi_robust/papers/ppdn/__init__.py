"""Power distribution normalisation: Kim and Stern, "Power Function-Based Power Distribution Normalization Algorithm
for Robust Speech Recognition".

Start at `audio`. `weights` has the equations, `bands` the signal path, and `normalize` joins the two.
"""
