"""Band-pass warping: Dognin and El-Jaroudi, "A New Spectral Transformation for Speaker Normalization".

Start at `estimate`. The transform and its inverse are in `dsp/warping.py`, since every mel filter bank can take them.
"""
