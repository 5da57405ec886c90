"""The arithmetic of channel equalisation. All its state is in arrays, so any cut of a stream gives the same bits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.models.gmm_scoring import group_scores
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows, Doubles, Floats, flat, maximum, splat, total
from kaldi_robust.papers.channel.layout import OVERLAP, Layout, energy_of, is_digital_silence
from kaldi_robust.papers.channel.stats import MAX_GAUSSIANS, QUIET_SHARE

FIXED, TIED, AUTO = 0, 1, 2
"""How alpha is chosen."""

POSITION, HOLD, HEARD, ANCHOR, BIAS = 0, 1, 2, 3, 4
"""Places in `state`. The first two belong to the utterance: its usable frames so far, and frames still to pass over."""

GROUPS = -(-MAX_GAUSSIANS // LANES)
BINS = 128
STRIDE = 4  # neighbouring frames say much the same, so the likelihood takes every fourth
FIRST_PASSES = 3  # of EM over a first utterance; later ones start near the answer and get one
PRIOR_ALPHA = 0.5
TIED_PRIOR_FRAMES = 20.0  # with so many frames, the likeliest alpha counts as much as PRIOR_ALPHA
AUTO_PRIOR_FRAMES = 200.0  # and with so many, a column's own likeliest bias as much as the tied one


class Plan(NamedTuple):
    """What stays fixed. Only the first `width` of a frame's `dim` columns take part."""

    reference: Doubles
    """Each column's factor (0, 1, or sigma of equation 3), then the training silence's mean in all columns."""
    mixture: DoubleRows
    """The training Gaussians, as GROUPS of `in_lanes`."""
    dim: int
    width: int
    replace_zeros: bool
    detect: bool
    num_frames: int
    rule: int
    alpha: float
    bin_width: float
    loudest: float


class Estimate(NamedTuple):
    """All that has been learnt of one speaker or line."""

    state: Doubles
    """The counters named above, the bias, the distortion, then BINS of a count and `width` sums."""
    moments: DoubleRows
    """For each group of Gaussians, a row of counts and `width` rows of sums of frames."""
    trial: DoubleRows
    """The same with the frames at hand, under the bias that is being tried."""
    scores: DoubleRows
    shifted: Doubles

    @classmethod
    def empty(cls, width: int) -> Estimate:
        moments, trial = np.zeros((2, GROUPS * (width + 1), LANES))
        state = np.zeros(BIAS + 2 * width + BINS * (width + 1))
        return cls(state, moments, trial, np.zeros((GROUPS, LANES)), np.zeros(width))


def _add(sums: Doubles, frame: Floats, width: int, weight: float) -> None:
    sums[0] += weight
    for i in range(width):
        sums[1 + i] += weight * frame[i]


def _input_features(state: Doubles, frame: Floats, energy: float, plan: Plan) -> None:
    """Add a frame to the histogram of energies. By position, the first frames all go to one bin."""
    width, bins = plan.width, state[BIAS + 2 * plan.width :]
    if plan.detect:
        # Bins lie relative to the first frame and share each frame between two, so an offset changes no weight.
        if state[HEARD] == 0:
            state[ANCHOR] = energy
        place = min(max((energy - state[ANCHOR]) / plan.bin_width + BINS // 2, 0.0), BINS - 2.0)
        lower = int(place)
        _add(bins[lower * (width + 1) :], frame, width, 1 - (place - lower))
        _add(bins[(lower + 1) * (width + 1) :], frame, width, place - lower)
        state[HEARD] += 1
    elif state[POSITION] < plan.num_frames:
        _add(bins, frame, width, 1.0)
        state[HEARD] += 1
    state[POSITION] += 1


def _measure_distortion(state: Doubles, plan: Plan) -> None:
    """Equation 1, times each column's factor."""
    width, reference = plan.width, plan.reference
    distortion, bins = state[BIAS + width :], state[BIAS + 2 * width :]
    wanted = min(state[HEARD], max(QUIET_SHARE * state[HEARD], plan.num_frames)) if plan.detect else state[HEARD]
    for i in range(width):
        distortion[i] = 0
    missing, index = wanted, 0
    while missing > 0 and index < BINS:
        sums = bins[index * (width + 1) :]
        if sums[0] > 0:
            share = min(missing / sums[0], 1.0)
            for i in range(width):
                distortion[i] += share * sums[1 + i]
            missing -= sums[0]
        index += 1
    for i in range(width):
        distortion[i] = (reference[width + i] - distortion[i] / wanted) * reference[i]


def _scale_distortion(state: Doubles, width: int, alpha: float) -> None:
    """The last term of equations 2 and 3."""
    for i in range(width):
        state[BIAS + i] = alpha * state[BIAS + width + i]


def _expect(estimate: Estimate, frame: Floats, plan: Plan) -> None:
    """Share a frame among the Gaussians, by their posteriors once it is equalised."""
    width, scores = plan.width, estimate.scores
    for i in range(width):
        estimate.shifted[i] = frame[i] + estimate.state[BIAS + i]
    for group in range(GROUPS):
        scores[group] = group_scores(plan.mixture[group * (2 * width + 1) :], estimate.shifted, width)
    best, norm = flat(scores)[0], 0.0
    for gaussian in range(1, MAX_GAUSSIANS):
        best = max(best, flat(scores)[gaussian])
    for group in range(GROUPS):
        # exp(x) as (1 + x / 256) ** 256, which is within 0.0011 of it. The floor keeps clear of slow subnormal numbers.
        shares = maximum(1 + (scores[group] - best) * (1 / 256), 0.5)
        for _ in range(8):
            shares *= shares
        scores[group], norm = shares, norm + total(shares)
    for group in range(GROUPS):
        shares, sums = scores[group] * (STRIDE / norm), estimate.trial[group * (width + 1) :]
        sums[0] += shares
        for i in range(width):
            sums[1 + i] += shares * np.float64(frame[i])


def _maximize(state: Doubles, moments: DoubleRows, plan: Plan) -> None:
    """The likeliest bias along the distortion; for AUTO, drawn toward each column's own as the frames add up."""
    width, bias, distortion = plan.width, state[BIAS:], state[BIAS + plan.width :]
    frames = along = norm = 0.0
    for group in range(GROUPS):
        frames += total(moments[group * (width + 1)])
    for i in range(width):
        precisions = pulls = splat(0, np.float64)
        for group in range(GROUPS):
            sums, rows = moments[group * (width + 1) :], plan.mixture[group * (2 * width + 1) + 2 * i :]
            precisions = precisions + sums[0] * rows[0] * rows[0]
            pulls = pulls + (sums[0] * rows[1] - sums[1 + i] * rows[0]) * rows[0]
        precision, pull = total(precisions), total(pulls)
        along += pull * distortion[i]
        norm += precision * distortion[i] * distortion[i]
        bias[i] = pull / precision
    likeliest = min(max(along / norm, 0.0), 1.0) if norm > 0 else 0.0
    alpha = (frames * likeliest + TIED_PRIOR_FRAMES * PRIOR_ALPHA) / (frames + TIED_PRIOR_FRAMES)
    trust = frames / (frames + AUTO_PRIOR_FRAMES) if plan.rule == AUTO else 0.0
    for i in range(width):
        bias[i] = trust * bias[i] + (1 - trust) * alpha * distortion[i] if plan.reference[i] > 0 else 0.0


def _usable(state: Doubles, frame: Floats, plan: Plan, layout: Layout) -> bool:
    if plan.replace_zeros and is_digital_silence(frame, layout, plan.loudest):
        state[HOLD] = OVERLAP
        return False
    if state[HOLD] > 0:
        state[HOLD] -= 1
        return False
    return True


def _copy(target: DoubleRows, source: DoubleRows, rows: int) -> None:
    for row in range(rows):
        target[row] = source[row]


@kernel
def equalize(
    out: Floats, feats: Floats, frames: int, step: int, plan: Plan, layout: Layout, estimate: Estimate
) -> None:
    """Take `step` frames at a time: learn from them, then shift them. A step of 1 is the causal form."""
    dim, width, rule, state, bias = plan.dim, plan.width, plan.rule, estimate.state, estimate.state[BIAS:]
    start = 0
    while start < frames:
        end, heard = min(start + step, frames), state[HEARD]
        # Until it is written, the output keeps the frames on which the likelihood is judged.
        sample, count = out[start * dim :], 0
        for t in range(start, end):
            frame = feats[t * dim :]
            if _usable(state, frame, plan, layout):
                if rule != FIXED and int(state[POSITION]) % STRIDE == 0:
                    for i in range(width):
                        sample[count * width + i] = frame[i]
                    count += 1
                _input_features(state, frame, energy_of(frame, layout), plan)
        if count or (rule == FIXED and state[HEARD] > heard):
            _measure_distortion(state, plan)
            if rule == FIXED or heard == 0:
                _scale_distortion(state, width, plan.alpha)
        if count:
            for _ in range(FIRST_PASSES if heard == 0 and step > 1 else 1):
                _copy(estimate.trial, estimate.moments, GROUPS * (width + 1))
                for n in range(count):
                    _expect(estimate, sample[n * width :], plan)
                _maximize(state, estimate.trial, plan)
            _copy(estimate.moments, estimate.trial, GROUPS * (width + 1))
        for t in range(start, end):
            source, target = feats[t * dim :], out[t * dim :]
            if plan.replace_zeros and is_digital_silence(source, layout, plan.loudest):
                for i in range(dim):
                    target[i] = plan.reference[width + i]
            else:
                for i in range(width):
                    target[i] = source[i] + bias[i]
                for i in range(width, dim):
                    target[i] = source[i]
        start = end
