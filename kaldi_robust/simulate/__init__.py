"""Degrading speech on purpose, for `compare`, for training and for the recipes.

`mixing` sets the level of a noise. The other modules draw noises, rooms, channels and voices at random, at 16 kHz.
"""
