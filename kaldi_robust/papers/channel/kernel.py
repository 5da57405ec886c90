"""The arithmetic of channel equalisation. All its state is in arrays, so any cut of a stream gives the same bits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.models.gmm_scoring import group_scores
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows, Doubles, Floats, flat, maximum, splat, total
from kaldi_robust.papers.channel.layout import OVERLAP, Layout, energy_of, is_digital_silence
from kaldi_robust.papers.channel.stats import MAX_GAUSSIANS, QUIET_SHARE

FIXED, TIED, AUTO = range(3)
"""The rules for alpha: it is given, it is the likeliest one, or each column has its own likeliest one."""

# Places in `Estimate.state`.
POSITION = 0  # the usable frames of this utterance so far
HOLD = 1  # the frames of this utterance that are still to be passed over, since they overlap digital silence
COUNTED = 2  # the frames in the histogram, from all utterances
ANCHOR = 3  # the energy at the middle of the histogram
BIAS = 4  # where the vectors start

GROUPS = -(-MAX_GAUSSIANS // LANES)  # of Gaussians, one to a lane
BINS = 128  # of the histogram of energies
STRIDE = 4  # neighbouring frames say much the same, so the likelihood takes every fourth
FIRST_PASSES = 3  # of EM over a first utterance; later ones start near the answer and get one
PRIOR_ALPHA = 0.5
TIED_PRIOR_FRAMES = 20.0  # with so many frames, the likeliest alpha counts as much as PRIOR_ALPHA
AUTO_PRIOR_FRAMES = 200.0  # and with so many, a column's own likeliest bias as much as the tied one


class Plan(NamedTuple):
    """What stays fixed. Only the first `width` of a frame's `dim` columns take part."""

    reference: Doubles
    """`width` factors (0, 1, or sigma of equation 3), then the training silence's mean in all `dim` columns."""
    mixture: DoubleRows
    """The training Gaussians, as GROUPS of `in_lanes`."""
    dim: int
    width: int
    replace_zeros: bool
    detect: bool
    """Whether silence is the quietest frames, and not the first `num_frames` of each utterance."""
    num_frames: int
    rule: int
    alpha: float
    """The value under the rule FIXED, and where the other rules start."""
    bin_width: float
    """The energy that one bin of the histogram spans."""
    loudest: float
    """The energy of the loudest training Gaussian."""


class Estimate(NamedTuple):
    """All that has been learnt of one speaker or line."""

    state: Doubles
    """The counters named above, the bias, the distortion, then a histogram: BINS of a count and `width` sums."""
    moments: DoubleRows
    """For each group of Gaussians, a row of counts and `width` rows of sums of frames."""
    trial: DoubleRows
    """`moments` with the frames at hand added, under the bias that is being tried."""
    scores: DoubleRows
    """Room for one frame's score under each Gaussian."""
    shifted: Doubles
    """Room for one frame plus the bias."""

    @classmethod
    def empty(cls, width: int) -> Estimate:
        """The estimate before the first frame."""
        moments, trial = np.zeros((2, GROUPS * (width + 1), LANES))
        state = np.zeros(BIAS + 2 * width + BINS * (width + 1))
        return cls(state, moments, trial, scores=np.zeros((GROUPS, LANES)), shifted=np.zeros(width))


def _add_to_bin(sums: Doubles, frame: Floats, width: int, weight: float) -> None:
    sums[0] += weight
    for i in range(width):
        sums[1 + i] += weight * frame[i]


def _add_to_histogram(state: Doubles, frame: Floats, energy: float, plan: Plan) -> None:
    """Count a usable frame by its energy. If silence is found by position, the first frames all go to one bin."""
    width = plan.width
    bins = state[BIAS + 2 * width :]
    if plan.detect:
        # Bins lie relative to the first frame and share each frame between two, so an offset changes no weight.
        if state[COUNTED] == 0:
            state[ANCHOR] = energy
        place = min(max((energy - state[ANCHOR]) / plan.bin_width + BINS // 2, 0.0), BINS - 2.0)
        lower = int(place)
        _add_to_bin(bins[lower * (width + 1) :], frame, width, 1 - (place - lower))
        _add_to_bin(bins[(lower + 1) * (width + 1) :], frame, width, place - lower)
        state[COUNTED] += 1
    elif state[POSITION] < plan.num_frames:
        _add_to_bin(bins, frame, width, 1.0)
        state[COUNTED] += 1
    state[POSITION] += 1


def _sum_quietest(sums: Doubles, bins: Doubles, width: int, frames: float) -> None:
    """Fill `sums` with the sum of that many frames, from the lowest bin upward. The last bin counts in part."""
    for i in range(width):
        sums[i] = 0
    missing = frames
    index = 0
    while missing > 0 and index < BINS:
        in_bin = bins[index * (width + 1) :]
        if in_bin[0] > 0:
            share = min(missing / in_bin[0], 1.0)
            for i in range(width):
                sums[i] += share * in_bin[1 + i]
            missing -= in_bin[0]
        index += 1


def _measure_distortion(state: Doubles, plan: Plan) -> None:
    """Equation 1, the mean of the training silence minus that of the input's, times each column's factor."""
    width = plan.width
    factors = plan.reference
    training_silence = plan.reference[width:]
    distortion = state[BIAS + width :]
    silent_frames = state[COUNTED]
    if plan.detect:
        silent_frames = min(state[COUNTED], max(QUIET_SHARE * state[COUNTED], plan.num_frames))
    _sum_quietest(distortion, state[BIAS + 2 * width :], width, silent_frames)
    for i in range(width):
        input_silence = distortion[i] / silent_frames
        distortion[i] = (training_silence[i] - input_silence) * factors[i]


def _scale_distortion(state: Doubles, width: int, alpha: float) -> None:
    """The bias, which is the last term of equations 2 and 3: alpha times the distortion."""
    for i in range(width):
        state[BIAS + i] = alpha * state[BIAS + width + i]


def _add_bias(target: Floats, source: Floats, bias: Doubles, plan: Plan) -> None:
    """Equations 2 and 3, for one frame."""
    for i in range(plan.width):
        target[i] = source[i] + bias[i]
    for i in range(plan.width, plan.dim):
        target[i] = source[i]


def _expect(estimate: Estimate, frame: Floats, plan: Plan) -> None:
    """Add a frame to the trial moments, shared among the Gaussians by their posteriors once it is equalised."""
    width = plan.width
    scores = estimate.scores
    for i in range(width):
        estimate.shifted[i] = frame[i] + estimate.state[BIAS + i]
    for group in range(GROUPS):
        scores[group] = group_scores(plan.mixture[group * (2 * width + 1) :], estimate.shifted, width)
    best = flat(scores)[0]
    for gaussian in range(1, MAX_GAUSSIANS):
        best = max(best, flat(scores)[gaussian])
    norm = 0.0
    for group in range(GROUPS):
        # exp(x) as (1 + x / 256) ** 256, which is within 0.0011 of it. The floor keeps clear of slow subnormal numbers.
        shares = maximum(1 + (scores[group] - best) * (1 / 256), 0.5)
        for _ in range(8):
            shares *= shares
        scores[group] = shares
        norm += total(shares)
    for group in range(GROUPS):
        shares = scores[group] * (STRIDE / norm)  # the frame also stands for those that were passed over
        sums = estimate.trial[group * (width + 1) :]
        sums[0] += shares
        for i in range(width):
            sums[1 + i] += shares * np.float64(frame[i])


def _column_likelihood(moments: DoubleRows, plan: Plan, column: int) -> tuple[float, float]:
    """`pull` and `precision`: a bias b in that column adds 2 pull b - precision b² to the log-likelihood."""
    width = plan.width
    precisions = pulls = splat(0, np.float64)
    for group in range(GROUPS):
        sums = moments[group * (width + 1) :]
        rows = plan.mixture[group * (2 * width + 1) + 2 * column :]
        scales = rows[0]  # 1 / sqrt(2 variance)
        scaled_means = rows[1]
        precisions = precisions + sums[0] * scales * scales
        pulls = pulls + (sums[0] * scaled_means - sums[1 + column] * scales) * scales
    return total(pulls), total(precisions)


def _maximize(state: Doubles, moments: DoubleRows, plan: Plan) -> None:
    """Set the likeliest bias along the distortion. For AUTO, it is drawn toward each column's own as frames add up."""
    width = plan.width
    factors = plan.reference
    bias = state[BIAS:]
    distortion = state[BIAS + width :]
    frames = along = norm = 0.0
    for group in range(GROUPS):
        frames += total(moments[group * (width + 1)])
    for i in range(width):
        pull, precision = _column_likelihood(moments, plan, i)
        along += pull * distortion[i]
        norm += precision * distortion[i] * distortion[i]
        bias[i] = pull / precision
    likeliest = min(max(along / norm, 0.0), 1.0) if norm > 0 else 0.0
    alpha = (frames * likeliest + TIED_PRIOR_FRAMES * PRIOR_ALPHA) / (frames + TIED_PRIOR_FRAMES)
    trust = frames / (frames + AUTO_PRIOR_FRAMES) if plan.rule == AUTO else 0.0
    for i in range(width):
        bias[i] = trust * bias[i] + (1 - trust) * alpha * distortion[i] if factors[i] > 0 else 0.0


def _copy(target: DoubleRows, source: DoubleRows, rows: int) -> None:
    for row in range(rows):
        target[row] = source[row]


def _fit_bias(estimate: Estimate, sample: Floats, count: int, passes: int, plan: Plan) -> None:
    """Fit the bias by passes of EM over `count` new frames of `width` values, and add those to the moments."""
    rows = GROUPS * (plan.width + 1)
    for _ in range(passes):
        _copy(estimate.trial, estimate.moments, rows)
        for n in range(count):
            _expect(estimate, sample[n * plan.width :], plan)
        _maximize(estimate.state, estimate.trial, plan)
    _copy(estimate.moments, estimate.trial, rows)


def _usable(state: Doubles, frame: Floats, plan: Plan, layout: Layout) -> bool:
    """Whether the next frame is to be learnt from. Digital silence is not, nor are the frames just after it."""
    if plan.replace_zeros and is_digital_silence(frame, layout, plan.loudest):
        state[HOLD] = OVERLAP
        return False
    if state[HOLD] > 0:
        state[HOLD] -= 1
        return False
    return True


def _count_frames(sample: Floats, feats: Floats, frames: int, state: Doubles, plan: Plan, layout: Layout) -> int:
    """Add the usable frames to the histogram. Copy those that EM is to judge into `sample`, and return their number."""
    count = 0
    for t in range(frames):
        frame = feats[t * plan.dim :]
        if _usable(state, frame, plan, layout):
            if plan.rule != FIXED and int(state[POSITION]) % STRIDE == 0:
                for i in range(plan.width):
                    sample[count * plan.width + i] = frame[i]
                count += 1
            _add_to_histogram(state, frame, energy_of(frame, layout), plan)
    return count


def _correct_frames(out: Floats, feats: Floats, frames: int, bias: Doubles, plan: Plan, layout: Layout) -> None:
    """Add the bias to each frame, but replace digital silence by the training silence."""
    for t in range(frames):
        source = feats[t * plan.dim :]
        target = out[t * plan.dim :]
        if plan.replace_zeros and is_digital_silence(source, layout, plan.loudest):
            for i in range(plan.dim):
                target[i] = plan.reference[plan.width + i]
        else:
            _add_bias(target, source, bias, plan)


@kernel
def equalize(
    out: Floats, feats: Floats, frames: int, step: int, plan: Plan, layout: Layout, estimate: Estimate
) -> None:
    """Take `step` frames at a time: learn from them, then correct them. A step of 1 is the causal form."""
    state = estimate.state
    start = 0
    while start < frames:
        length = min(step, frames - start)
        source = feats[start * plan.dim :]
        target = out[start * plan.dim :]
        counted_before = state[COUNTED]
        # Until it is written, the output keeps the frames on which the likelihood is judged.
        sampled = _count_frames(target, source, length, state, plan, layout)
        if sampled or (plan.rule == FIXED and state[COUNTED] > counted_before):
            _measure_distortion(state, plan)
            if plan.rule == FIXED or counted_before == 0:
                _scale_distortion(state, plan.width, plan.alpha)
        if sampled:
            passes = FIRST_PASSES if counted_before == 0 and step > 1 else 1
            _fit_bias(estimate, target, sampled, passes, plan)
        _correct_frames(target, source, length, state[BIAS:], plan, layout)
        start += length
