"""Warps of the frequency axis, from Dognin and El-Jaroudi, "A New Spectral Transformation for Speaker Normalization".

Each one takes an old frequency to a new one, rises strictly, and leaves 0 and Nyquist in place.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles

Warp = tuple[float, ...]


class Parameter(NamedTuple):
    """One number of a warp. It lies strictly between `low` and `high`."""

    name: str
    neutral: float
    low: float
    high: float
    rule: str


_ALPHA = Parameter("alpha", neutral=0.0, low=-1.0, high=1.0, rule="|alpha| < 1")
_K = Parameter("k", neutral=1.0, low=0.0, high=math.inf, rule="k > 0")
_VTLN_FACTOR = Parameter("factor", neutral=1.0, low=0.01, high=100.0, rule="0.01 < factor < 100")
PARAMETERS = {"kaldi": (_VTLN_FACTOR,), "bpt": (_ALPHA, _K), "blt": (_ALPHA,), "linear": (_K,), "eide": (_K,)}
WARP_TYPES = tuple(PARAMETERS)

_STEEPEST_RETURN = 4.0
_EIDE_RATE = 3 / 8000
_TOLERANCE = 1e-14
_MAX_STEPS = 200
_TINY = 1e-300


def neutral_warp(warp_type: str) -> Warp:
    """The parameters that change nothing."""
    return tuple(parameter.neutral for parameter in PARAMETERS[warp_type])


def shown_warp(values: Warp) -> str:
    """The parameters as --warp takes them."""
    return ",".join(f"{value:.10g}" for value in values)


def _numbers_of(warp_type: str, warp: str | float | Sequence[float]) -> Warp:
    """The numbers of a warp, which must be as many as its type takes."""
    parameters = PARAMETERS[warp_type]
    names = ",".join(parameter.name for parameter in parameters)
    try:
        parts = warp.split(",") if isinstance(warp, str) else np.atleast_1d(warp).tolist()
        values = tuple(map(float, parts))
    except (TypeError, ValueError):
        raise OptionError(f"the warp {warp!r} is not made of numbers; --warp-type={warp_type} takes {names}") from None
    if len(values) == len(parameters):
        return values
    noun = "parameter" if len(parameters) == 1 else "parameters"
    if len(values) == 2:
        hint = "two numbers need --warp-type=bpt, and fractions a decimal point"
    else:
        hint = "give the type that the warp was made for"
    raise OptionError(
        f"--warp-type={warp_type} takes the {len(parameters)} {noun} {names}, "
        f"but the warp is '{shown_warp(values)}'; {hint}"
    )


def as_warp(warp_type: str, warp: str | float | Sequence[float]) -> Warp:
    """Checked parameters, from numbers or from text such as `0.1,1.05`. Empty text is the neutral warp."""
    if warp_type not in PARAMETERS:
        raise OptionError(f"there is no warp type {warp_type!r}; choose one of {', '.join(WARP_TYPES)}")
    if isinstance(warp, str) and not warp.strip():
        return neutral_warp(warp_type)
    values = _numbers_of(warp_type, warp)
    for parameter, value in zip(PARAMETERS[warp_type], values, strict=True):
        if not parameter.low < value < parameter.high:
            raise OptionError(
                f"the warp {shown_warp(values)} has {parameter.name} = {value:.10g}, but --warp-type={warp_type} needs "
                f"{parameter.rule}; {parameter.neutral:g} is neutral"
            )
    return values


def _old_angle(phi: float, alpha: float, k: float) -> tuple[float, float]:
    """Equation 13, psi = phi - arg(1 - alpha (1 + gamma) e^(j phi) + gamma e^(2j phi)), and its slope."""
    gamma = (k - 1) / (k + 1)
    sin, cos = math.sin(phi), math.cos(phi)
    # With e^(j phi) taken out of the bracket, the leading phi cancels and no branch of arg is crossed.
    real, imaginary = (1 + gamma) * (cos - alpha), (1 - gamma) * sin
    slope = (1 - gamma * gamma) * (1 - alpha * cos) / max(real * real + imaginary * imaginary, _TINY)
    return math.atan2(imaginary, real), max(slope, _TINY)


@kernel
def _search_new_angles(old: Doubles, count: int, alpha: float, k: float, new: Doubles) -> None:
    """Newton's method inside a bracket, which is halved whenever a step leaves it or fails to shrink."""
    for n in range(count):
        low, high = 0.0, math.pi
        phi = old[n]
        step = math.pi
        steps = _MAX_STEPS if low < phi < high else 0  # the two ends stay in place
        for _ in range(steps):
            psi, slope = _old_angle(phi, alpha, k)
            if psi < old[n]:
                low = phi
            else:
                high = phi
            newton = (old[n] - psi) / slope
            trusted = low <= phi + newton <= high and abs(newton) <= abs(step) / 2
            step = newton if trusted else (low + high) / 2 - phi
            phi += step
            if abs(step) < _TOLERANCE:
                break
        new[n] = phi


def band_pass(psi: Array, alpha: float, k: float) -> Array:
    """The band-pass transform of angles in [0, pi], found by searching its inverse, equation 13."""
    old = np.ascontiguousarray(psi, np.float64)
    new = np.empty_like(old)
    _search_new_angles(old, old.size, alpha, k, new)
    return new.reshape(np.shape(psi))


def bilinear(psi: Array, alpha: float) -> Array:
    """The bilinear transform of angles in [0, pi]: equation 3."""
    return np.asarray(psi - 2 * np.arctan2(alpha * np.sin(psi), 1 + alpha * np.cos(psi)))


def eide(hertz: Array, k: float) -> Array:
    """Eide's warp, k^(3f / 8000) f: equation 1. For k < 1 that turns down, so its factor is held from the turn on."""
    turn = -1 / (_EIDE_RATE * math.log(k)) if k < 1 else math.inf
    with np.errstate(over="ignore"):
        return np.asarray(k ** (_EIDE_RATE * np.minimum(hertz, turn)) * hertz)


def _returning(old: Array, new: Array, nyquist: float) -> Array:
    """Lead a curve to Nyquist on a straight line, so that no band is lost and no filter is left empty."""
    rest = nyquist - old
    return np.asarray(np.clip(new, nyquist - rest * _STEEPEST_RETURN, nyquist - rest / _STEEPEST_RETURN))


def warp_frequencies(
    hertz: ArrayLike, warp_type: str, warp: str | float | Sequence[float], *, sample_frequency: float = 16000.0
) -> Array:
    """The new frequency of each old one, in Hz, under the warp `bpt`, `blt`, `linear` or `eide`.

    The result has the shape of `hertz`. The band-pass transform is from Dognin and El-Jaroudi, "A New Spectral
    Transformation for Speaker Normalization".

    >>> kr.warp_frequencies([0, 1000, 8000], "bpt", (0, 1)).round().tolist()
    [0.0, 1000.0, 8000.0]
    """
    values = as_warp(warp_type, warp)
    old = np.asarray(hertz, np.float64)
    nyquist = sample_frequency / 2
    if warp_type == "kaldi":
        raise OptionError("Kaldi's warp moves the corners of the filters, not frequencies; the nearest type is linear")
    if not (0 < nyquist < math.inf and ((old >= 0) & (old <= nyquist)).all()):
        raise InputError(f"frequencies must lie between 0 and half of sample_frequency={sample_frequency:g}")
    if warp_type in ("bpt", "blt"):
        angles = old / nyquist * np.pi
        new = band_pass(angles, *values) if warp_type == "bpt" else bilinear(angles, *values)
        return np.asarray(new / np.pi * nyquist)
    (k,) = values
    new = eide(old, k) if warp_type == "eide" else k * old
    return _returning(old, new, nyquist)
