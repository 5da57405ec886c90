"""Testing front ends on a user's recogniser and audio: `kr.compare`, and the program of that name. Start at `run`.

The folder cannot be called compare, since importing it would then hide the function.
"""
