"""What one pass of the estimator says of a recording: where the speech is, and what is wrong with it.

`frames` makes that pass, `detection` decides on each frame and cuts segments, and `quality` measures.
"""
