"""The headers of MPEG audio frames, as in MP3 files."""

from __future__ import annotations

import re

HEADER_BYTES = 3
"""The bytes of a header that tell the frame's length."""

SYNC = re.compile(rb"\xff(?=[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x10-\xef])")
"""Matches where a header may start."""

LONGEST_FRAME_BYTES = 2900

_MPEG_1, _MPEG_2, _MPEG_2_5 = 3, 2, 0  # the codes of the versions
_MPEG_1_RATES = (44100, 48000, 32000)
_RATE_DIVISORS = {_MPEG_1: 1, _MPEG_2: 2, _MPEG_2_5: 4}
_RATE_BITS = 0x0C  # in the third byte

# By layer, the bit rates in kbit/s that the codes 1 to 14 stand for.
_MPEG_1_KILOBITS = {
    1: tuple(range(32, 449, 32)),
    2: (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    3: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_LATER_KILOBITS = {
    1: (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    2: (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    3: (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}


def has_sync(head: bytes) -> bool:
    """Whether the bytes start with eleven set bits and then name a layer, as a frame does."""
    return len(head) > 1 and head[0] == 0xFF and head[1] & 0xE0 == 0xE0 and bool(head[1] & 0x06)


def are_alike(first: bytes, second: bytes) -> bool:
    """Whether two headers agree in version, layer and sample rate, as those of one stream do."""
    return first[1] == second[1] and first[2] & _RATE_BITS == second[2] & _RATE_BITS


def frame_bytes(head: bytes) -> int:
    """The length of the frame that starts with these bytes, or 0 if none does."""
    if len(head) < HEADER_BYTES or not has_sync(head):
        return 0
    version = (head[1] >> 3) & 3
    layer = 4 - ((head[1] >> 1) & 3)
    bit_rate_code = head[2] >> 4
    rate_code = (head[2] & _RATE_BITS) >> 2
    padding = (head[2] >> 1) & 1
    if version not in _RATE_DIVISORS or not 1 <= bit_rate_code <= 14 or rate_code >= len(_MPEG_1_RATES):
        return 0
    kilobits = _MPEG_1_KILOBITS if version == _MPEG_1 else _LATER_KILOBITS
    bit_rate = 1000 * kilobits[layer][bit_rate_code - 1]
    rate = _MPEG_1_RATES[rate_code] // _RATE_DIVISORS[version]
    if layer == 1:  # whose 384 samples are counted in slots of four bytes
        return 4 * (12 * bit_rate // rate + padding)
    samples = 576 if layer == 3 and version != _MPEG_1 else 1152
    return samples // 8 * bit_rate // rate + padding
