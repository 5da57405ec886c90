"""Linear filters against echo and noise, for one microphone or several. They come before the estimator's gains.

`survey` finds which channels belong together. `prediction` and `beam` are the two methods, on the kernels of `algebra`.
`whole` applies them to recordings and `live` to streams, and `stage` chooses between those.
"""
