"""The arithmetic of channel equalisation, with all its state in arrays so that any cut of a stream gives the same bits.

Only the first `width` columns of a frame take part. The arrays are:

- `reference`: each column's factor (0, 1, or sigma of equation 3), then the training silence's mean in all columns;
- `mixture`: the training Gaussians, one to a lane, in rows: log peaks, `width` means, `width` precisions;
- `state`: the counters named below, the bias, the distortion, then BINS of a count and `width` sums;
- `moments`: each Gaussian's count and `width` sums of frames; a second such set for trials; a row of scratch.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.methods.channel.digital_silence import OVERLAP, is_digital_silence
from kaldi_robust.methods.channel.stats import QUIET_SHARE
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows, Doubles, Floats, flat, maximum, total

FIXED, TIED, AUTO = 0, 1, 2
"""How alpha is chosen."""

POSITION, HOLD, HEARD, ANCHOR, BIAS = 0, 1, 2, 3, 4
"""Places in `state`. The first two belong to the utterance: its usable frames so far, and frames still to pass over."""

BINS = 128
STRIDE = 4  # neighbouring frames say much the same, so the likelihood takes every fourth
FIRST_PASSES = 3  # of EM over a first utterance; later ones start near the answer and get one
PRIOR_ALPHA = 0.5
TIED_PRIOR_FRAMES = 20.0  # with so many frames, the likeliest alpha counts as much as PRIOR_ALPHA
AUTO_PRIOR_FRAMES = 200.0  # and with so many, a column's own likeliest bias as much as the tied one


def state_size(width: int) -> int:
    return BIAS + 2 * width + BINS * (width + 1)


def moment_rows(width: int) -> int:
    return 2 * (width + 1) + 1


def _add(sums: Doubles, frame: Floats, width: int, weight: float) -> None:
    sums[0] += weight
    for i in range(width):
        sums[1 + i] += weight * frame[i]


def _hear(state: Doubles, frame: Floats, width: int, detect: bool, num_frames: int, bin_width: float) -> None:
    """Add a frame to the histogram of energies. By position, the first frames all go to one bin."""
    bins = state[BIAS + 2 * width :]
    if detect:
        # Bins lie relative to the first frame and share each frame between two, so an offset changes no weight.
        if state[HEARD] == 0:
            state[ANCHOR] = frame[0]
        place = min(max((frame[0] - state[ANCHOR]) / bin_width + BINS // 2, 0.0), BINS - 2.0)
        lower = int(place)
        _add(bins[lower * (width + 1) :], frame, width, 1 - (place - lower))
        _add(bins[(lower + 1) * (width + 1) :], frame, width, place - lower)
        state[HEARD] += 1
    elif state[POSITION] < num_frames:
        _add(bins, frame, width, 1.0)
        state[HEARD] += 1
    state[POSITION] += 1


def _measure_distortion(state: Doubles, reference: Doubles, width: int, detect: bool, num_frames: int) -> None:
    """Equation 1, times each column's factor."""
    distortion, bins = state[BIAS + width :], state[BIAS + 2 * width :]
    wanted = min(state[HEARD], max(QUIET_SHARE * state[HEARD], num_frames)) if detect else state[HEARD]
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


def _expect(
    moments: DoubleRows,
    scratch: DoubleRows,
    mixture: DoubleRows,
    frame: Floats,
    bias: Doubles,
    width: int,
) -> None:
    """Share a frame among the Gaussians, by their posteriors once it is equalised."""
    scores = mixture[0]
    for i in range(width):
        gap = mixture[1 + i] - (frame[i] + bias[i])
        scores -= (0.5 * gap) * (gap * mixture[1 + width + i])
    scratch[0] = scores
    best = flat(scratch)[0]
    for lane in range(1, LANES):
        best = max(best, flat(scratch)[lane])
    # exp(x) as (1 + x / 256) ** 256, which is within 0.0011 of it. The floor keeps clear of slow subnormal numbers.
    shares = maximum(1 + (scores - best) * (1 / 256), 0.5)
    for _ in range(8):
        shares *= shares
    shares *= STRIDE / total(shares)
    moments[0] += shares
    for i in range(width):
        moments[1 + i] += shares * np.float64(frame[i])


def _maximise(
    state: Doubles, moments: DoubleRows, mixture: DoubleRows, reference: Doubles, width: int, rule: int
) -> None:
    """The likeliest bias along the distortion; for AUTO, drawn toward each column's own as the frames add up."""
    bias, distortion = state[BIAS:], state[BIAS + width :]
    frames, along, norm = total(moments[0]), 0.0, 0.0
    for i in range(width):
        precision = total(moments[0] * mixture[1 + width + i])
        pull = total((moments[0] * mixture[1 + i] - moments[1 + i]) * mixture[1 + width + i])
        along += pull * distortion[i]
        norm += precision * distortion[i] * distortion[i]
        bias[i] = pull / precision
    likeliest = min(max(along / norm, 0.0), 1.0) if norm > 0 else 0.0
    alpha = (frames * likeliest + TIED_PRIOR_FRAMES * PRIOR_ALPHA) / (frames + TIED_PRIOR_FRAMES)
    trust = frames / (frames + AUTO_PRIOR_FRAMES) if rule == AUTO else 0.0
    for i in range(width):
        bias[i] = trust * bias[i] + (1 - trust) * alpha * distortion[i] if reference[i] > 0 else 0.0


def _usable(state: Doubles, frame: Floats, statics: int, loudest: float) -> bool:
    if is_digital_silence(frame, statics, loudest):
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
def equalise(
    out: Floats,
    feats: Floats,
    state: Doubles,
    moments: DoubleRows,
    reference: Doubles,
    mixture: DoubleRows,
    frames: int,
    dim: int,
    width: int,
    step: int,
    statics: int,
    detect: bool,
    num_frames: int,
    rule: int,
    alpha: float,
    bin_width: float,
    loudest: float,
) -> None:
    """Take `step` frames at a time: learn from them, then shift them. A step of 1 is the causal form.

    `statics` is 0 if digital silence is to count as any other frame.
    """
    bias, trial, scratch = state[BIAS:], moments[width + 1 :], moments[2 * (width + 1) :]
    start = 0
    while start < frames:
        end, heard = min(start + step, frames), state[HEARD]
        # Until it is written, the output keeps the frames on which the likelihood is judged.
        sample, count = out[start * dim :], 0
        for t in range(start, end):
            frame = feats[t * dim :]
            if _usable(state, frame, statics, loudest):
                if rule != FIXED and int(state[POSITION]) % STRIDE == 0:
                    for i in range(width):
                        sample[count * width + i] = frame[i]
                    count += 1
                _hear(state, frame, width, detect, num_frames, bin_width)
        if count or (rule == FIXED and state[HEARD] > heard):
            _measure_distortion(state, reference, width, detect, num_frames)
            if rule == FIXED or heard == 0:
                _scale_distortion(state, width, alpha)
        if count:
            for _ in range(FIRST_PASSES if heard == 0 and step > 1 else 1):
                _copy(trial, moments, width + 1)
                for n in range(count):
                    _expect(trial, scratch, mixture, sample[n * width :], bias, width)
                _maximise(state, trial, mixture, reference, width, rule)
            _copy(moments, trial, width + 1)
        for t in range(start, end):
            source, target = feats[t * dim :], out[t * dim :]
            if is_digital_silence(source, statics, loudest):
                for i in range(dim):
                    target[i] = reference[width + i]
            else:
                for i in range(width):
                    target[i] = source[i] + bias[i]
                for i in range(width, dim):
                    target[i] = source[i]
        start = end
