"""The real FFT of a block of frames, for any even size.

N real rows are read as N / 2 complex ones (even rows real, odd rows imaginary) and transformed in place by
decimation in time, so that a block stays in the first-level cache. The result is left in digit-reversed
order, and `real_bins` looks it up there while it separates the spectrum of the real signal.

Powers of two use exact twiddle factors. For other sizes Kaldi makes its factors by repeated float32
multiplication, and their drift moves a cepstrum by up to 3e-3. Those sizes get the same drift here.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.lanes import FloatRows, Floats, Ints, Lanes

Complex = tuple[Lanes, Lanes]


class FftPlan(NamedTuple):
    """The tables for one size. Complex numbers are pairs of floats."""

    radices: Array
    """The factors of size / 2, in the order of the passes."""
    twiddles: Array
    """For each pass, and each group of butterflies in it, one factor per leg."""
    turns: Array
    """exp(-2 pi i k / size) for k up to size / 4."""
    positions: Array
    """The row that holds the real part of each complex bin; bin size / 2 is bin 0 again."""
    work_rows: int
    """The rows that `complex_fft` needs: the signal, then scratch for one butterfly."""


def _rotations(start: Any, period: int, count: int, drift: bool) -> Array:
    """start * exp(-2 pi i k / period) for k below `count`, along a new last axis.

    With `drift`, each value is the one before it times a float32 step, as in Kaldi.
    """
    if not drift:
        return np.asarray(np.multiply.outer(start, np.exp(-2j * np.pi * np.arange(count) / period)))
    angle = float(np.float32(-2 * np.pi / period))
    cos, sin = np.float32(np.cos(angle)), np.float32(np.sin(angle))
    real, imag = np.float32(np.real(start)), np.float32(np.imag(start))
    values = []
    for _ in range(count):
        values.append(real + 1j * imag)
        real, imag = real * cos - imag * sin, real * sin + imag * cos
    return np.stack(values, axis=-1)


def _as_pairs(values: Array) -> Array:
    """Complex numbers as one run of float32, with each real part before its imaginary part."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32).ravel()


def _radices(size: int, is_power_of_two: bool) -> list[int]:
    """The factors of size / 2, in the order of the passes: fours and at most one two, or else primes as in Kaldi."""
    remaining = size // 2
    candidates = (4, 2) if is_power_of_two else range(2, remaining + 1)
    factors = []
    for radix in candidates:
        while remaining % radix == 0:
            factors.append(radix)
            remaining //= radix
    return factors[::-1]


@lru_cache(maxsize=16)
def fft_plan(size: int) -> FftPlan:
    """Plan a real FFT of `size` points."""
    if size < 2 or size % 2:
        raise ValueError(f"the FFT size must be even, not {size}")
    is_power_of_two = size.bit_count() == 1
    drift = not is_power_of_two
    radices = _radices(size, is_power_of_two)
    positions = np.zeros(1, np.int64)
    twiddles = [np.zeros(0, np.float32)]
    for radix in radices:
        groups = len(positions)
        group_twiddles = _rotations(1, radix * groups, groups, drift)[np.argsort(positions)]
        if radix == 4:
            leg_twiddles = group_twiddles[:, None] ** np.arange(4)
        else:
            leg_twiddles = _rotations(group_twiddles, radix, radix, drift)
        twiddles.append(_as_pairs(leg_twiddles))
        positions = np.add.outer(np.arange(radix), radix * positions).ravel()
    return FftPlan(
        radices=np.array(radices, np.int64),
        twiddles=np.concatenate(twiddles),
        turns=_as_pairs(_rotations(1, size, size // 4 + 1, drift)),
        positions=2 * np.append(positions, 0),
        work_rows=size + 2 * max(radices, default=0),
    )


def _rotated(x: FloatRows, cos: float, sin: float) -> Complex:
    """The complex number in the first two rows of `x`, times cos + i sin."""
    return x[0] * cos - x[1] * sin, x[0] * sin + x[1] * cos


def _butterfly(a: FloatRows, gap: int, b: Complex, c: Complex, d: Complex) -> None:
    """The DFT of four points, written over legs that lie `gap` rows apart. The last three come already rotated."""
    even_r, even_i = a[0] + c[0], a[1] + c[1]
    odd_r, odd_i = b[0] + d[0], b[1] + d[1]
    left_r, left_i = a[0] - c[0], a[1] - c[1]
    right_r, right_i = b[0] - d[0], b[1] - d[1]
    a[0], a[1] = even_r + odd_r, even_i + odd_i
    a[2 * gap], a[2 * gap + 1] = even_r - odd_r, even_i - odd_i
    a[gap], a[gap + 1] = left_r + right_i, left_i - right_r
    a[3 * gap], a[3 * gap + 1] = left_r - right_i, left_i + right_r


def _radix4(rows: FloatRows, gap: int, w: Floats) -> None:
    """One group of radix-4 butterflies. `w` holds the powers 0 to 3 of its twiddle."""
    cos1, sin1 = w[2], w[3]
    cos2, sin2 = w[4], w[5]
    cos3, sin3 = w[6], w[7]
    for n in range(0, gap, 2):
        a, b, c, d = rows[n:], rows[n + gap :], rows[n + 2 * gap :], rows[n + 3 * gap :]
        _butterfly(a, gap, _rotated(b, cos1, sin1), _rotated(c, cos2, sin2), _rotated(d, cos3, sin3))


def _radix4_pass(rows: FloatRows, gap: int, groups: int, twiddles: Floats) -> None:
    """All groups of one radix-4 pass.

    The first group has a loop of its own, since its twiddle is 1 and such groups have a third of all butterflies.
    """
    for n in range(0, gap, 2):
        a, b, c, d = rows[n:], rows[n + gap :], rows[n + 2 * gap :], rows[n + 3 * gap :]
        _butterfly(a, gap, (b[0], b[1]), (c[0], c[1]), (d[0], d[1]))
    for group in range(1, groups):
        _radix4(rows[4 * gap * group :], gap, twiddles[8 * group :])


def _any_radix(rows: FloatRows, gap: int, w: Floats, radix: int, sums: FloatRows) -> None:
    """One group of butterflies of any radix, by a direct DFT: output k is the sum of leg j times w[k]**j."""
    for n in range(0, gap, 2):
        x = rows[n:]
        for k in range(0, 2 * radix, 2):
            real, imag = x[0], x[1]
            cos, sin = w[k], w[k + 1]
            for j in range(1, radix):
                term_r, term_i = _rotated(x[j * gap :], cos, sin)
                real, imag = real + term_r, imag + term_i
                cos, sin = cos * w[k] - sin * w[k + 1], cos * w[k + 1] + sin * w[k]
            sums[k], sums[k + 1] = real, imag
        for k in range(radix):
            x[k * gap], x[k * gap + 1] = sums[2 * k], sums[2 * k + 1]


def complex_fft(rows: FloatRows, size: int, radices: Ints, twiddles: Floats) -> None:
    """In a kernel: transform the size / 2 complex rows in place."""
    span = size  # the rows of one group
    groups = 1
    level = 0
    while span > 2:
        radix = radices[level]
        gap = span // radix
        # A constant gap or radix lets LLVM unroll the loops.
        if radix == 4 and gap == 2:
            _radix4_pass(rows, 2, groups, twiddles)
        elif radix == 4:
            _radix4_pass(rows, gap, groups, twiddles)
        else:
            for group in range(groups):
                if radix == 2:
                    _any_radix(rows[group * span :], gap, twiddles[4 * group :], 2, rows[size:])
                else:
                    _any_radix(rows[group * span :], gap, twiddles[2 * radix * group :], radix, rows[size:])
        twiddles = twiddles[2 * radix * groups :]
        span = gap
        groups *= radix
        level += 1


def real_bins(rows: FloatRows, k: int, size: int, positions: Ints, turns: Floats) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """In a kernel, after `complex_fft`: real and imaginary parts of bin k, then of bin size / 2 - k."""
    low, high = rows[positions[k] :], rows[positions[size // 2 - k] :]
    cos, sin = turns[2 * k], turns[2 * k + 1]
    even_r, even_i = 0.5 * (low[0] + high[0]), 0.5 * (low[1] - high[1])
    odd_r, odd_i = 0.5 * (low[1] + high[1]), 0.5 * (high[0] - low[0])
    turned_r, turned_i = odd_r * cos - odd_i * sin, odd_r * sin + odd_i * cos
    return even_r + turned_r, even_i + turned_i, even_r - turned_r, turned_i - even_i


def place_real_bins(
    rows: FloatRows, k: int, size: int, turns: Floats, low_r: Lanes, low_i: Lanes, high_r: Lanes, high_i: Lanes
) -> None:
    """In a kernel, for the inverse transform: put in bin k and bin size / 2 - k, for each k up to size / 4.

    They are stored conjugated, so that `complex_fft` runs backwards. `real_samples` reads the result.
    """
    cos, sin = turns[2 * k], turns[2 * k + 1]
    even_r, even_i = low_r + high_r, low_i - high_i
    turned_r, turned_i = low_r - high_r, low_i + high_i
    odd_r, odd_i = turned_r * cos + turned_i * sin, turned_i * cos - turned_r * sin
    rows[2 * k], rows[2 * k + 1] = even_r - odd_i, -(even_i + odd_r)
    if k:
        rows[size - 2 * k], rows[size - 2 * k + 1] = even_r + odd_i, even_i - odd_r


def real_samples(rows: FloatRows, n: int, positions: Ints) -> tuple[Lanes, Lanes]:
    """In a kernel, after `place_real_bins` and `complex_fft`: samples n and n + 1 times the size, for even n."""
    pair = rows[positions[n // 2] :]
    return pair[0], -pair[1]
