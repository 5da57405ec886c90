"""All that happens to a recording's channels before the estimator's gains. `stage` is the way in.

For a whole recording, `survey` decides the `layout`, by comparing the `levels` of the channels in `pairs`. `whole` acts
on that: with `leaks` for parties, and with `timeline`, `filters` and `joining` for arrays. `guard` checks each result.
A stream has `live`, `recent` and `live_guard` instead. Both share the methods of `prediction` and `beam`.
"""
