"""How well warps are estimated: the recovery of known ones, and Nelder-Mead against the paper's grid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.signal import istft, stft

from egs.experiments.warping.speakers import BPT, Signals, load_set, model_folder
from egs.experiments.yardstick.score import argument_parser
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
    own, errors = estimate_warp(model, BPT, signals, alignments).warp, []
    for warp in known:
        changed = {key: distorted(samples, warp) for key, samples in signals.items()}
        found = estimate_warp(model, BPT, changed, alignments, full_scale=32768).warp
        expected = warp_frequencies(warp_frequencies(FORMANTS, "bpt", warp), "bpt", own)
        errors.append(float(np.abs(warp_frequencies(FORMANTS, "bpt", found) / expected - 1).max()))
    return errors


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    model = read_model(model_folder(arguments) / "final.mdl")
    for name in ("clean", "children"):
        speakers, alignments = load_set(arguments, name)
        if name == "clean":
            errors = [recovery_errors(model, signals, alignments, KNOWN) for signals in speakers.values()]
            print(f"Recovery: median {np.median(errors):.1%}; worst by speaker, in %:", end=" ")
            print(*np.round(100 * np.max(errors, axis=1), 1), flush=True)
        near = agreeing = 0
        for speaker, signals in speakers.items():
            simplex, grid = (estimate_warp(model, BPT, signals, alignments, search=s) for s in ("nelder-mead", "grid"))
            close = np.abs(np.subtract(simplex.warp, grid.warp)).max() <= GRID_STEP
            near, agreeing = near + close, agreeing + (close or simplex.gain >= grid.gain)
            if not close and simplex.gain < grid.gain:
                print(f"{speaker}: {simplex.warp} is {grid.gain - simplex.gain:.4f} per frame below {grid.warp}")
        print(f"{name}: of {len(speakers)}, {near} within a step and {agreeing - near} more higher", flush=True)


if __name__ == "__main__":
    main()
