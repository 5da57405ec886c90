"""Channel equalisation: Lussier and Biem, "Channel Distortion Equalization for Robust Speech Recognition".

A channel adds a constant to the cepstra. It shows as the distortion d between the training silence and the input's
(equation 1), and alpha * d is added to every frame (equation 2).
"""

from __future__ import annotations

import math
import numbers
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
from kaldi_robust.papers.channel.dims import chosen_columns
from kaldi_robust.papers.channel.gaussians import LEAST_VARIANCE, parts, pooled
from kaldi_robust.papers.channel.layout import without_digital_silence
from kaldi_robust.papers.channel.safeguards import FeatureJudge
from kaldi_robust.papers.channel.stats import MAX_GAUSSIANS, SilenceStats
from kaldi_robust.papers.matching import MismatchError, OpeningCheck, require_training_frames
from kaldi_robust.papers.traits import FEW_FRAMES, LEAST_DIM
from kaldi_robust.streams import Stream

_RULES = {"auto": core.AUTO, "tied": core.TIED}
_MAX_ALPHA = 1e6
_LEAST_TRAINING_FRAMES = 100
_OVERSHOOT = 2  # a correction of more than twice the distortion leaves a larger one of the other sign
_BINS_PER_DEVIATION = 10
# As a share of the whole mixture's variance. Sharper Gaussians would fit a line's own noise at the cost of the speech.
_VARIANCE_FLOOR = 0.6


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
    safeguards: bool = option(
        True, "Refuse statistics of other features or of too few frames, and correct nothing from a few frames alone"
    )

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


def _mixture(stats: SilenceStats, width: int) -> Array:
    """The mixture over the first `width` columns, filled up with Gaussians of no weight, as the kernel takes it."""
    gaussians = stats.gaussians
    weights, means, variances = parts(np.resize(gaussians, (MAX_GAUSSIANS, gaussians.shape[1])))
    weights[len(gaussians) :] = 0
    _, whole_variance = pooled(gaussians)
    variances = np.maximum(variances, np.maximum(_VARIANCE_FLOOR * whole_variance, LEAST_VARIANCE))
    return in_lanes(DiagGmm(weights / weights.sum(), means[:, :width], variances[:, :width]))


def _corrected_columns(stats: SilenceStats, dims: str, dim: int) -> Array:
    """A (dim,) mask of what is corrected in features of that width, or an error if the statistics do not suit them."""
    if dim > stats.dim or dim % stats.static_dim:
        widths = " or ".join(map(str, range(stats.static_dim, stats.dim + 1, stats.static_dim)))
        raise MismatchError(
            f"the features have {dim} dimensions but the silence statistics have {stats.dim}, which suits "
            f"{widths}; make both with the same feature options and deltas, or give the statistics a --static-dim"
        )
    mask = chosen_columns(dims, stats.static_dim, dim, energy_last=stats.layout.first > 0)
    if not mask.any():
        raise InputError(f"--dims={dims} names none of the {dim} dimensions; choose energy")
    return mask


def _column_factors(stats: SilenceStats, options: ChannelEqOptions, mask: Array) -> Array:
    """What multiplies each column's distortion: 1 in equation 2, sigma in equation 3, and 0 outside the mask."""
    if not options.use_variance:
        return mask.astype(np.float64)
    factors = np.where(mask, stats.variance[: len(mask)], 0.0)
    if options.alpha in _RULES:
        if factors.any():
            factors /= factors[factors > 0].mean()  # an automatic alpha has its range and its prior on this scale
    elif abs(float(options.alpha)) * factors.max() > _OVERSHOOT:
        warn(
            f"the variance of silence reaches {factors.max():.3g}, so --alpha={float(options.alpha):g} with "
            f"--use-variance adds more distortion than it removes; try --alpha={0.5 / factors.max():.1g} or "
            "--alpha=tied"
        )
    return factors


def _plan(stats: SilenceStats, options: ChannelEqOptions, dim: int) -> core.Plan:
    """All that follows from the statistics, the options and the width of the input."""
    mask = _corrected_columns(stats, options.dims, dim)
    width = max(stats.static_dim, int(np.flatnonzero(mask)[-1]) + 1)
    rule = _RULES.get(options.alpha, core.FIXED)
    _, means, _ = parts(stats.gaussians)
    _, whole_variance = pooled(stats.gaussians)
    energy_deviation = math.sqrt(max(float(stats.layout.energies(whole_variance)), LEAST_VARIANCE))
    return core.Plan(
        reference=np.r_[_column_factors(stats, options, mask[:width]), stats.mean[:dim]],
        mixture=_mixture(stats, width),
        dim=dim,
        width=width,
        replace_zeros=options.replace_zeros,
        detect=options.silence == "detect",
        num_frames=options.num_frames,
        rule=rule,
        alpha=float(options.alpha) if rule == core.FIXED else core.PRIOR_ALPHA,
        bin_width=energy_deviation / _BINS_PER_DEVIATION,
        loudest=float(stats.layout.energies(means).max()),
    )


class ChannelEq(Stream):
    """Equalises one speaker or line. Its estimate accumulates over all that it is given.

    The keywords are the options of apply-channel-eq; `alpha` may be a number.

    Features are (frames, dim), cepstra or a filter bank. From Lussier and Biem, "Channel Distortion
    Equalization for Robust Speech Recognition", equations 1 to 3.

    As a stream it holds no frame back. `finish` returns none and ends the utterance, and the estimate carries on.

    >>> equalize = kr.ChannelEq(kr.SilenceStats.estimate([feats]), alpha=1)
    >>> _ = equalize(feats + 2)
    >>> round(float(equalize.bias[0]), 1)
    -2.0
    """

    _RESTARTS_ITSELF = True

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
        safeguards: bool = ChannelEqOptions.safeguards,
    ) -> None:
        if not isinstance(stats, SilenceStats):
            raise InputError(f"expected SilenceStats, not {type(stats).__name__}; load them with load_stats")
        self._options = ChannelEqOptions(**keywords(ChannelEqOptions, locals()))
        try:
            chosen_columns(self._options.dims, stats.static_dim, stats.dim, of="the silence statistics")
        except InputError as error:
            raise OptionError(str(error)) from None
        self._stats = stats
        self._plans: dict[int, core.Plan] = {}
        self._judge: FeatureJudge | None = None
        self._check: OpeningCheck | None = None  # those that `fresh` makes share it
        if safeguards and stats.static_dim >= LEAST_DIM:
            if stats.frames is not None:
                require_training_frames(stats.frames, _LEAST_TRAINING_FRAMES, "the silence statistics")
            self._judge = FeatureJudge(stats)
            self._check = OpeningCheck(self._judge)
        self.reset()

    def reset(self) -> None:
        """Forget the estimate, for another speaker or line."""
        self._plan: core.Plan | None = None  # the first frame chooses it, and starts `_estimate`
        self._output_dim = 0
        self._is_withheld = False

    def fresh(self) -> ChannelEq:
        """An equaliser like this one that has had no frames. It is much cheaper to make than a new one."""
        other = copy(self)
        other.reset()
        return other

    def plan_for(self, dim: int) -> core.Plan:
        """What the kernel needs for input of that width, or an error if the statistics do not suit it."""
        if dim not in self._plans:
            self._plans[dim] = _plan(self._stats, self._options, dim)
        return self._plans[dim]

    @property
    def bias(self) -> Array:
        """What was added to the last frame: one value for each of its dimensions. Empty before the first frame."""
        if self._plan is None:
            return np.empty(0)
        if self._is_withheld:
            return np.zeros(self._plan.dim)
        bias = self._estimate.state[core.BIAS : core.BIAS + self._plan.width]
        return np.pad(bias, (0, self._plan.dim - self._plan.width))

    def __call__(self, feats: ArrayLike) -> Array:
        """Equalise a whole utterance, (frames, dim)."""
        matrix = self._checked(feats)
        self.end_utterance()
        result = self._equalize(matrix, step=1 if self._options.causal else len(matrix))
        self.end_utterance()
        if self._options.silence == "first" and self._plan and matrix.size:
            self._warn_of_loud_start(matrix, self._plan.loudest)
        if self._plan and matrix.size and self._has_too_few_frames(matrix):
            return self._uncorrected(matrix, self._plan)
        return result

    def _has_too_few_frames(self, matrix: Array) -> bool:
        """Whether the quietest frames so far may well be speech, so that the utterance is better left as it is."""
        if self._judge is None or self._options.causal or self._options.silence != "detect":
            return False
        return 0 < self._estimate.state[core.COUNTED] < FEW_FRAMES and self._judge.is_within_reach(matrix)

    def _uncorrected(self, matrix: Array, plan: core.Plan) -> Array:
        """The frames with no bias, though digital silence is replaced as usual."""
        warn(
            f"{self._estimate.state[core.COUNTED]:.0f} frames are too few to tell the channel from the speech, so they "
            "are left as they are; equalise by speaker, with --utt2spk"
        )
        self._is_withheld = True
        result = np.empty_like(matrix)
        idle = plan._replace(rule=core.FIXED, alpha=0.0)
        frames = len(matrix)
        core.equalize(result, matrix, frames, frames, idle, self._stats.layout, core.Estimate.empty(plan.width))
        return result

    def process(self, chunk: ArrayLike) -> Array:
        """Equalise the next frames of a stream, without delay. However it is cut, the result is that of `causal`."""
        return self._process(chunk)

    def end_utterance(self) -> None:
        """Tell a stream that its next frame starts an utterance, as `finish` and `restart` also do."""
        if self._plan:
            self._estimate.state[core.POSITION] = 0
            self._estimate.state[core.HOLD] = 0

    def _checked(self, chunk: ArrayLike) -> Array:
        matrix = as_feats(chunk, self._plan.dim if self._plan else None, "earlier ones")
        if matrix.size:
            self.plan_for(matrix.shape[1])  # refuses a width that the statistics do not suit
        if self._check:
            self._check(matrix)
        return matrix

    def _step(self, chunk: Array) -> Array:
        return self._equalize(chunk, step=1)

    def _end(self) -> Array:
        self.end_utterance()
        return np.empty((0, self._output_dim), np.float32)

    def _equalize(self, matrix: Array, step: int) -> Array:
        """Learn from checked frames and correct them, `step` frames at a time."""
        frames, self._output_dim = matrix.shape
        result = np.empty_like(matrix)
        if not matrix.size:
            return result
        if self._plan is None:
            self._plan = self.plan_for(matrix.shape[1])
            self._estimate = core.Estimate.empty(self._plan.width)
        self._is_withheld = False
        core.equalize(result, matrix, frames, step, self._plan, self._stats.layout, self._estimate)
        return result

    def _warn_of_loud_start(self, feats: Array, loudest: float) -> None:
        """Warn if the first frames exceed the quietest ones by half the way from the training silence to `loudest`."""
        count = self._options.num_frames
        layout = self._stats.layout
        if self._options.replace_zeros:
            feats = without_digital_silence(feats, layout)
        energies = layout.energies(feats)
        margin = 0.5 * (loudest - self._stats.silence_energy)
        if len(energies) <= count or margin <= 0:
            return
        quietest = np.partition(energies, count)[:count]
        if (energies[:count] - quietest).sum() > count * margin:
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
    safeguards: bool = ChannelEqOptions.safeguards,
) -> Array:
    """Equalise one utterance by itself. The keywords are those of `ChannelEq`.

    `feats` and the result are (frames, dim). From Lussier and Biem, "Channel Distortion Equalization for Robust Speech
    Recognition".

    >>> restored = kr.apply_channel_eq(feats + 2, kr.SilenceStats.estimate([feats]), alpha=1)
    >>> bool(abs(restored - feats).mean() < 0.3)
    True
    """
    return ChannelEq(stats, **keywords(ChannelEqOptions, locals()))(feats)
