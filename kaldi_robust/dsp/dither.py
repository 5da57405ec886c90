"""Gaussian dither: independent for every sample of every frame, as Kaldi's is, but reproducible.

Each frame has a generator of its own, started from the utterance's seed and the frame's number. So the
noise does not depend on the order of utterances, the number of jobs, or how frames are cut into blocks.
"""

from __future__ import annotations

import math
import os

import numpy as np

from kaldi_robust.digest import blake2b
from kaldi_robust.dsp.elementary import cos_sin, join_log, split_log
from kaldi_robust.native.lanes import FloatRows, Lanes, convert, lane_numbers, reinterpret, splat, sqrt

DITHER_ROWS = 40
"""The rows of scratch that the dither needs: four for each pair of samples that is being made."""

# The four rows of a pair. The first holds a uniform number, then a part of its logarithm, and last all of that.
_LOG, _LOG_REST, _SIGN, _ANGLE = range(4)


def utterance_seed(seed: int, key: str) -> int:
    """A signed 64-bit seed from the user's seed and an utterance's key."""
    digest = blake2b(b"%d %s" % (seed, os.fsencode(key)), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _scramble(x: Lanes) -> Lanes:
    """A bijection of 32-bit words in which every input bit reaches every output bit (MurmurHash3's)."""
    x = (x ^ (x >> 16)) * 0x85EBCA6B
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    return x ^ (x >> 16)


def _step(a: Lanes, b: Lanes, c: Lanes, counter: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One draw of Doty-Humphrey's sfc32 generator: the random word, then the next a, b and c."""
    word = a + b + counter
    return word, b ^ (b >> 9), c + (c << 3), ((c << 21) | (c >> 11)) + word


def _negated_if_odd(x: Lanes, word: Lanes) -> Lanes:
    """`x`, with its sign flipped where the lowest bit of `word` is set."""
    return reinterpret(reinterpret(x, np.uint32) ^ (word << 31), np.float32)


def add_dither(rows: FloatRows, length: int, deviation: float, seed: int, first_frame: int, scratch: FloatRows) -> None:
    """In a kernel: `dither_frames` for consecutive frames of one utterance."""
    frames = lane_numbers() + (first_frame & 0xFFFFFFFF)
    dither_frames(rows, length, deviation, splat(seed, np.int64), frames, scratch)


def dither_frames(
    rows: FloatRows, length: int, deviation: float, seeds: Lanes, frames: Lanes, scratch: FloatRows
) -> None:
    """In a kernel: add noise to a block by the Box-Muller transform, two rows at a time, even past an odd length.

    Each lane has its utterance's int64 seed in `seeds`, and its frame's uint32 number in `frames`.

    In one loop each step would wait on the last. In four short ones, through the scratch, the CPU overlaps the pairs.
    """
    low, high = convert(seeds, np.uint32), convert(seeds >> 32, np.uint32)
    a = _scramble(_scramble(frames) ^ low)
    b = _scramble(a ^ high)
    c = _scramble(b + low)
    counter = splat(1, np.uint32)
    for start in range(0, length, DITHER_ROWS // 2):
        part = rows[start:]
        count = min(DITHER_ROWS // 2, length - start)
        for n in range(0, count, 2):
            pair = scratch[2 * n :]
            first, a, b, c = _step(a, b, c, counter)
            second, a, b, c = _step(a, b, c, counter + 1)
            odd_number = reinterpret((first >> 1) | 1, np.int32)  # never 0, so that it has a logarithm
            pair[_LOG] = convert(odd_number, np.float32) * 2.0**-31
            pair[_SIGN] = reinterpret(first, np.float32)
            pair[_ANGLE] = reinterpret(second, np.float32)
            counter = counter + 2
        for n in range(0, count, 2):
            pair = scratch[2 * n :]
            pair[_LOG], pair[_LOG_REST] = split_log(pair[_LOG])
        for n in range(0, count, 2):
            pair = scratch[2 * n :]
            pair[_LOG] = abs(join_log(pair[_LOG], pair[_LOG_REST]))
            pair[_ANGLE] = convert(reinterpret(pair[_ANGLE], np.int32), np.float32) * (math.pi * 2.0**-32)
        # The angle covers half a circle; the spare bit of the first word gives the radius a sign for the other half.
        for n in range(0, count, 2):
            pair = scratch[2 * n :]
            radius = sqrt(pair[_LOG]) * (2**0.5 * deviation)
            radius = _negated_if_odd(radius, reinterpret(pair[_SIGN], np.uint32))
            cos, sin = cos_sin(pair[_ANGLE])
            part[n], part[n + 1] = part[n] + radius * cos, part[n + 1] + radius * sin
