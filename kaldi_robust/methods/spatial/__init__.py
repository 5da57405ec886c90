"""Linear filters against echo and noise, for one microphone or several. They come before the estimator's gains.

`filters` has the two methods, on the kernels of `algebra`. `whole` applies them to recordings, and `live` to streams.
"""
