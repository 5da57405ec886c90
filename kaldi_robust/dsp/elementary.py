"""Elementary functions on float32 lanes, for use inside kernels. The C library has scalar ones only."""

from __future__ import annotations

import numpy as np

from kaldi_robust.native.lanes import Lanes, convert, maximum, minimum, reinterpret

_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
_SQRT_HALF_BITS = 0x3F3504F3
_LN2 = 0.6931471805599453


def split_log(x: Lanes) -> tuple[Lanes, Lanes]:
    """The first half of `log`: e and s, where x = 2**e * m for m in [sqrt(1/2), sqrt(2)), and s = (m - 1) / (m + 1)."""
    bits = reinterpret(x, np.int32)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = reinterpret(bits - (exponent << _MANTISSA_BITS), np.float32)
    return convert(exponent, np.float32), (mantissa - 1) / (mantissa + 1)


def join_log(exponent: Lanes, s: Lanes) -> Lanes:
    """The second half of `log`, by log m = 2 atanh s. The halves run faster in a loop each than in one loop."""
    z = s * s
    return exponent * _LN2 + s * (2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9)))))


def log(x: Lanes) -> Lanes:
    """The natural logarithm of positive, normal floats, to about one part in ten million."""
    exponent, s = split_log(x)
    return join_log(exponent, s)


def exp(x: Lanes) -> Lanes:
    """e**x to a few parts in ten million, with x held within ±60: 2**n from its bits, and the rest by its series."""
    power = minimum(maximum(x, -60.0), 60.0) * (1 / _LN2)
    biased = convert(power + (_EXPONENT_BIAS + 0.5), np.int32)
    r = (power - convert(biased - _EXPONENT_BIAS, np.float32)) * _LN2
    rest = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return reinterpret(biased << _MANTISSA_BITS, np.float32) * rest


def sigmoid(x: Lanes) -> Lanes:
    return 1 / (1 + exp(-x))


def tanh(x: Lanes) -> Lanes:
    return 2 * sigmoid(x + x) - 1


def cos_sin(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Cosine and sine for |angle| <= pi / 2, to within 3e-7, by Chebyshev interpolation in its square."""
    z = angle * angle
    cos = 0.999999953 - z * (0.499999048 - z * (0.0416635732 - z * (0.00138536295 - z * 2.31524167e-05)))
    sin = 0.999999996 - z * (0.166666579 - z * (0.00833305017 - z * (0.000198090174 - z * 2.60510763e-06)))
    return cos, angle * sin
