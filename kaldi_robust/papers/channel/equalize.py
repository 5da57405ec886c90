"""Channel equalisation: Lussier and Biem, "Channel Distortion Equalization for Robust Speech Recognition".

A channel adds a constant to the cepstra. It shows as the distortion d between the training silence and the input's
(equation 1), and alpha * d is added to every frame (equation 2).
"""

from __future__ import annotations

import math
import numbers
import re
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.models.gmm import DiagGmm
from kaldi_robust.models.gmm_scoring import in_lanes
from kaldi_robust.options import Options, keywords, option
from kaldi_robust.papers.channel import kernel as core
from kaldi_robust.papers.channel.layout import without_digital_silence
from kaldi_robust.papers.channel.stats import MAX_GAUSSIANS, SilenceStats, parts, pooled

_RULES = {"auto": core.AUTO, "tied": core.TIED}
_MAX_ALPHA = 1e6
_BINS_PER_DEVIATION = 10
# As a share of the whole mixture's variance. Sharper Gaussians would fit a line's own noise at the cost of the speech.
_VARIANCE_FLOOR = 0.6
_GROUP = re.compile(r"((?:delta-)*)(energy|cepstra|all)|([0-9]{1,9})(?::([0-9]{1,9}))?")


@dataclass(frozen=True, kw_only=True)
class ChannelEqOptions(Options):
    """What is corrected, by how much, and which frames are silence."""

    alpha: str = option(
        "auto",
        "Share of the distortion to remove: any number; 'tied' for the likeliest one under the model; "
        "'auto' for the likeliest one in each dimension",
    )
    use_variance: bool = option(False, "Also multiply each dimension's correction by the variance of silence")
    dims: str = option(
        "energy,cepstra",
        "Dimensions to correct, with commas between: energy, cepstra, either with delta- or delta-delta- before it, "
        "all, a column from 0, or a range such as 1:12",
    )
    silence: str = option(
        "detect", "Silence is the quietest tenth of the input, or each utterance's start", choices=("detect", "first")
    )
    num_frames: int = option(
        6, "Frames of silence at each start; with --silence=detect, the fewest to use", minimum=1, maximum=1e9
    )
    replace_zeros: bool = option(
        True, "Learn nothing from frames of digital silence, and give them the model's silence"
    )
    causal: bool = option(False, "Correct each frame from itself and earlier ones only, as a live stream would")

    def __post_init__(self) -> None:
        given: object = self.alpha
        if isinstance(given, numbers.Real) and not isinstance(given, bool):
            object.__setattr__(self, "alpha", repr(float(given)))
        super().__post_init__()
        try:
            valid = self.alpha in _RULES or abs(float(self.alpha)) <= _MAX_ALPHA
        except ValueError:
            valid = False
        if not valid:
            raise OptionError(
                f"--alpha={self.alpha} is not allowed: it must be auto, tied, or a number within ±{_MAX_ALPHA:.0f} "
                "such as 0.5, with a decimal point and not a comma"
            )


def chosen_columns(dims: str, statics: int, dim: int, energy_last: bool = False) -> Array:
    """A mask of the columns that `dims` names."""
    mask = np.zeros(dim, bool)
    for word in dims.split(","):
        match = _GROUP.fullmatch(word.strip())
        if not match or (match[1] and match[2] == "all") or (match[4] and int(match[4]) < int(match[3])):
            raise OptionError(
                f"--dims cannot have '{word}'; list energy, cepstra, delta-energy, delta-cepstra, delta-delta-energy, "
                "delta-delta-cepstra, all, columns or rising ranges such as 1:12, with commas between"
            )
        if match[3]:
            first, last = int(match[3]), int(match[4] or match[3])
        else:
            block = match[1].count("-") * statics
            spans = {"energy": (block, block), "cepstra": (block + 1, block + statics - 1), "all": (0, dim - 1)}
            if energy_last:
                spans |= {"energy": (block + statics - 1,) * 2, "cepstra": (block, block + statics - 2)}
            first, last = spans[match[2]]
        if last >= dim:
            raise InputError(
                f"--dims={word} reaches column {last}, but the features have {dim} dimensions, of which {statics} "
                "are static; add deltas to them and to the statistics, or choose other dimensions"
            )
        mask[first : last + 1] = True
    return mask


def _mixture(stats: SilenceStats, width: int) -> Array:
    """The mixture over the first columns, filled up with Gaussians of no weight, as the kernel takes it."""
    weights, means, variances = parts(np.resize(stats.gaussians, (MAX_GAUSSIANS, 1 + 2 * stats.dim)))
    weights[len(stats.gaussians) :] = 0
    floor = np.maximum(_VARIANCE_FLOOR * pooled(stats.gaussians)[1], 1e-10)
    return in_lanes(DiagGmm(weights / weights.sum(), means[:, :width], np.maximum(variances, floor)[:, :width]))


class _Plan:
    """All that follows from the statistics, the options and the width of the input."""

    def __init__(self, stats: SilenceStats, options: ChannelEqOptions, dim: int) -> None:
        if dim > stats.dim or dim % stats.static_dim:
            widths = " or ".join(map(str, range(stats.static_dim, stats.dim + 1, stats.static_dim)))
            raise InputError(
                f"the features have {dim} dimensions but the silence statistics have {stats.dim}, which suits "
                f"{widths}; make both with the same feature options and deltas, or give the statistics a --static-dim"
            )
        mask = chosen_columns(options.dims, stats.static_dim, dim, stats.layout.first > 0)
        if not mask.any():
            raise InputError(f"--dims={options.dims} names none of the {dim} dimensions; choose energy")
        self.dim, self.width = dim, max(stats.static_dim, int(np.flatnonzero(mask)[-1]) + 1)
        factors = (mask * (stats.variance[:dim] if options.use_variance else 1.0))[: self.width]
        rule = _RULES.get(options.alpha, core.FIXED)
        alpha = float(options.alpha) if rule == core.FIXED else core.PRIOR_ALPHA
        if rule != core.FIXED and factors.any():
            factors /= factors[factors > 0].mean()  # an automatic alpha has its range and its prior on this scale
        elif options.use_variance and abs(alpha) * factors.max() > 2:
            warn(
                f"the variance of silence reaches {factors.max():.3g}, so --alpha={alpha:g} with --use-variance adds "
                f"more distortion than it removes; try --alpha={0.5 / factors.max():.1g} or --alpha=tied"
            )
        deviation = math.sqrt(max(float(stats.layout.energies(pooled(stats.gaussians)[1])), 1e-10))
        loudest = float(stats.layout.energies(parts(stats.gaussians)[1]).max())
        self.speech_margin = 0.5 * (loudest - float(stats.layout.energies(stats.mean)))
        self.for_kernel = core.Plan(
            reference=np.r_[factors, stats.mean[:dim]],
            mixture=_mixture(stats, self.width),
            dim=dim,
            width=self.width,
            replace_zeros=options.replace_zeros,
            detect=options.silence == "detect",
            num_frames=options.num_frames,
            rule=rule,
            alpha=alpha,
            bin_width=deviation / _BINS_PER_DEVIATION,
            loudest=loudest,
        )


class ChannelEq:
    """Equalises one speaker or line. Its estimate accumulates over all that it is given.

    The keywords are the options of apply-channel-eq; `alpha` may be a number.

    Features are (frames, dim), cepstra or a filter bank. From Lussier and Biem, "Channel Distortion
    Equalization for Robust Speech Recognition", equations 1 to 3.

    >>> equalize = kr.ChannelEq(kr.SilenceStats.estimate([feats]), alpha=1)
    >>> _ = equalize(feats + 2)
    >>> round(float(equalize.bias[0]), 1)
    -2.0
    """

    def __init__(
        self,
        stats: SilenceStats,
        *,
        alpha: str | float = ChannelEqOptions.alpha,
        use_variance: bool = ChannelEqOptions.use_variance,
        dims: str = ChannelEqOptions.dims,
        silence: str = ChannelEqOptions.silence,
        num_frames: int = ChannelEqOptions.num_frames,
        replace_zeros: bool = ChannelEqOptions.replace_zeros,
        causal: bool = ChannelEqOptions.causal,
    ) -> None:
        if not isinstance(stats, SilenceStats):
            raise InputError(f"expected SilenceStats, not {type(stats).__name__}; load them with load_stats")
        self._stats, self._options = stats, ChannelEqOptions(**keywords(ChannelEqOptions, locals()))
        try:
            chosen_columns(self._options.dims, stats.static_dim, stats.dim)
        except InputError as error:
            raise OptionError(str(error).replace("the features have", "the silence statistics have")) from None
        self._plans: dict[int, _Plan] = {}
        self.reset()

    def reset(self) -> None:
        """Forget the estimate, for another speaker or line."""
        self._plan: _Plan | None = None

    def fresh(self) -> ChannelEq:
        """An equaliser like this one that has heard nothing. It is much cheaper to make than a new one."""
        other = copy(self)
        other.reset()
        return other

    @property
    def bias(self) -> Array:
        """What was added to the last frame: one value for each of its dimensions. Empty before the first frame."""
        if self._plan is None:
            return np.empty(0)
        return np.pad(
            self._estimate.state[core.BIAS : core.BIAS + self._plan.width], (0, self._plan.dim - self._plan.width)
        )

    def __call__(self, feats: ArrayLike) -> Array:
        """Equalise a whole utterance, (frames, dim)."""
        self.end_utterance()
        result = self._run(feats, self._options.causal)
        self.end_utterance()
        if self._options.silence == "first" and self._plan and result.size:
            self._check_start(as_feats(feats), self._plan.speech_margin)
        return result

    def process(self, chunk: ArrayLike) -> Array:
        """Equalise the next frames of a stream, without delay. However it is cut, the result is that of `causal`."""
        return self._run(chunk, causal=True)

    def end_utterance(self) -> None:
        """Tell a stream that its next frame starts an utterance."""
        if self._plan:
            self._estimate.state[core.POSITION] = self._estimate.state[core.HOLD] = 0

    def plan_for(self, dim: int) -> _Plan:
        """What input of that width needs, or an error if the statistics do not suit it."""
        if dim not in self._plans:
            self._plans[dim] = _Plan(self._stats, self._options, dim)
        return self._plans[dim]

    def _run(self, feats: ArrayLike, causal: bool) -> Array:
        matrix = as_feats(feats, self._plan.dim if self._plan else None, "earlier ones")
        result = np.empty_like(matrix)
        if not matrix.size:
            return result
        frames, dim = matrix.shape
        if self._plan is None:
            self._plan = self.plan_for(dim)
            self._estimate = core.Estimate.empty(self._plan.width)
        core.equalize(
            result, matrix, frames, 1 if causal else frames, self._plan.for_kernel, self._stats.layout, self._estimate
        )
        return result

    def _check_start(self, feats: Array, margin: float) -> None:
        count, layout = self._options.num_frames, self._stats.layout
        energies = layout.energies(without_digital_silence(feats, layout) if self._options.replace_zeros else feats)
        if (
            len(energies) > count
            and (energies[:count] - np.partition(energies, count)[:count]).sum() > count * margin > 0
        ):
            warn(f"the first {count} frames are far louder than others, so they may be speech; use --silence=detect")


def apply_channel_eq(
    feats: ArrayLike,
    stats: SilenceStats,
    *,
    alpha: str | float = ChannelEqOptions.alpha,
    use_variance: bool = ChannelEqOptions.use_variance,
    dims: str = ChannelEqOptions.dims,
    silence: str = ChannelEqOptions.silence,
    num_frames: int = ChannelEqOptions.num_frames,
    replace_zeros: bool = ChannelEqOptions.replace_zeros,
    causal: bool = ChannelEqOptions.causal,
) -> Array:
    """Equalise one utterance by itself. The keywords are those of `ChannelEq`.

    `feats` and the result are (frames, dim). From Lussier and Biem, "Channel Distortion Equalization for Robust Speech
    Recognition".

    >>> restored = kr.apply_channel_eq(feats + 2, kr.SilenceStats.estimate([feats]), alpha=1)
    >>> bool(abs(restored - feats).mean() < 0.3)
    True
    """
    return ChannelEq(stats, **keywords(ChannelEqOptions, locals()))(feats)
