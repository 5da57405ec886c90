"""Removing each party's leak from the other channels, a block of a recording at a time. `removal` is the way in.

1. `block`: the survey's gains say how loud each leak is. A party speaks where its channel is well above all of them.
2. `subtraction`: each leak is predicted from its source by a linear filter, and subtracted.
3. `remains`: what no filter can predict is turned down, as far as the `presence` of the channel's own party allows.
"""
