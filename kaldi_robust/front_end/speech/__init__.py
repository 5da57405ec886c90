"""What one pass of the estimator says of a recording: where the speech is, and what is wrong with it.

`frames` makes that pass, and repeats it where `shadows` finds that a loud sound may hide a talker. `detection` decides
on each frame and cuts segments, and `quality` measures.
"""
