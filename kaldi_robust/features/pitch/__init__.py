"""Kaldi's pitch: Ghahremani et al., "A Pitch Extraction Algorithm Tuned for Automatic Speech Recognition".

`correlation` measures how well each lag fits each frame, `search` finds a smooth path through the lags, and `tracker`
joins the two. `processing` makes features of the path, and `extractors` has the public classes.
"""
