"""How well warps are estimated: the recovery of known ones, and Nelder-Mead against the paper's grid.

python -m egs.experiments.warping.accuracy AN4
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.signal import istft, stft

from egs.experiments.warping.speakers import BPT, Signals, read_speakers
from egs.papers.bench import CMN
from egs.papers.command_line import argument_parser, open_bench
from egs.papers.sets import CLEAN
from kaldi_robust.arrays import Array
from kaldi_robust.dsp.warping import Warp, warp_frequencies
from kaldi_robust.io.models import read_model
from kaldi_robust.models.gmm import AcousticModel
from kaldi_robust.papers.warp.estimate import estimate_warp

KNOWN = [(0.12, 1.0), (-0.1, 0.85), (0.0, 1.15)]
FORMANTS = np.arange(300, 5001, 100)
GRID_STEP = 0.01


def distorted(samples: Array, warp: Warp) -> Array:
    """Speech that `warp` restores: each frequency gets the magnitude of its image, and Griffin-Lim finds phases."""
    frames = {"fs": 16000, "nperseg": 512, "noverlap": 384}
    hertz, _, spectra = stft(samples, **frames)
    images = warp_frequencies(hertz, "bpt", warp)
    magnitudes = np.transpose([np.interp(images, hertz, np.abs(frame)) for frame in spectra.T]).astype(np.float32)
    for _ in range(4):
        signal = istft(magnitudes * spectra / (np.abs(spectra) + 1e-9), **frames)[1]
        spectra = stft(signal, **frames)[2]
    return signal[: len(samples)]


def recovery_errors(
    model: AcousticModel, signals: Signals, alignments: dict[str, Array], known: Sequence[Warp]
) -> list[float]:
    """For each known warp, the estimate's largest relative distance from it followed by the speaker's own."""
    own = estimate_warp(model, BPT, signals, alignments).warp
    errors = []
    for warp in known:
        changed = {key: distorted(samples, warp) for key, samples in signals.items()}
        found = estimate_warp(model, BPT, changed, alignments, full_scale=32768).warp
        expected = warp_frequencies(warp_frequencies(FORMANTS, "bpt", warp), "bpt", own)
        errors.append(float(np.abs(warp_frequencies(FORMANTS, "bpt", found) / expected - 1).max()))
    return errors


def print_recovery(model: AcousticModel, speakers: dict[str, Signals], alignments: dict[str, Array]) -> None:
    errors = {speaker: recovery_errors(model, signals, alignments, KNOWN) for speaker, signals in speakers.items()}
    worst = ", ".join(f"{speaker} {max(own):.1%}" for speaker, own in errors.items())
    print(f"Recovery: median {np.median([*errors.values()]):.1%}; worst by speaker: {worst}", flush=True)


def print_searches(model: AcousticModel, speakers: dict[str, Signals], alignments: dict[str, Array]) -> None:
    near = 0
    higher = 0
    for speaker, signals in speakers.items():
        simplex = estimate_warp(model, BPT, signals, alignments)
        grid = estimate_warp(model, BPT, signals, alignments, search="grid", check_warps=False)
        if np.abs(np.subtract(simplex.warp, grid.warp)).max() <= GRID_STEP:
            near += 1
        elif simplex.gain >= grid.gain:
            higher += 1
        else:
            print(f"{speaker}: {simplex.warp} is {grid.gain - simplex.gain:.4f} per frame below {grid.warp}")
    print(f"Of {len(speakers)} speakers, {near} are within a step of the grid's best, and {higher} more are higher")


def main() -> None:
    parser = argument_parser(__doc__)
    with open_bench(parser, parser.parse_args()) as bench:
        model = read_model(bench.model(CMN) / "final.mdl")
        for data in (CLEAN, *bench.recordings.children):
            speakers, alignments = read_speakers(bench.data(data), bench.first_pass(data))
            print(f"{data.label}:", flush=True)
            if data is CLEAN:
                print_recovery(model, speakers, alignments)
            print_searches(model, speakers, alignments)


if __name__ == "__main__":
    main()
