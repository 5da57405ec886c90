"""The methods combined: a built-in estimator of the speech, and then the stages of a clean model, if there is one.

Start at `feats`, `stream` or `enhance`. `hearing`, `estimator` and `repair` are the first part, `cascade` the second.
"""
