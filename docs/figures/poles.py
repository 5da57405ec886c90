"""Draw the pictures of docs/methods/poles.md, and print what noise does to the formants.

python -m docs.figures.poles WAV_SCP
"""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from docs.figures.command_line import named_wav_scp
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.io.files import read_audio
from kaldi_robust.papers.poles.mapping import move_poles
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.normalize import PoleNormalizer, PoleOptions
from kaldi_robust.papers.poles.polar import Poles, by_frame, find_poles
from kaldi_robust.papers.poles.stats import FORMANTS, PoleStats
from kaldi_robust.simulate.mixing import at_ratio

IMAGES = Path(__file__).resolve().parents[1] / "img"
MLPCC = Mlpcc()
PAPER = PoleOptions(normalize="both", angle_weight=1, angle_frames="all", min_contrast=0)


def with_noise(signal: np.ndarray, snr: float, seed: int = 0) -> np.ndarray:
    noise = np.random.default_rng(seed).standard_normal(len(signal))
    return (signal + at_ratio(noise, signal, snr)).astype(np.float32)


def poles_of(signals: list[np.ndarray], clean: PoleStats | None = None) -> Poles:
    """Every frame's poles as matrices; with `clean`, after the paper's maps."""
    pole_map = PoleNormalizer(MLPCC, PAPER, clean).map_for(PoleStats.estimate(signals, full_scale=FULL_SCALE))
    parts = []
    for frames, lpc, *_ in map(MLPCC.predictors, signals):
        poles, _ = move_poles(find_poles(lpc), frames, pole_map, "clamp")
        parts.append([by_frame(part, frames) for part in poles])
    return Poles(*map(np.concatenate, zip(*parts, strict=True)))


def power_of(signal: np.ndarray) -> np.ndarray:
    predictors = MLPCC.predictors(signal)
    return predictors.power.ravel()[: predictors.frames]


def draw_paths(signal: np.ndarray) -> plt.Figure:
    frame, snrs = power_of(signal).argmax(), np.linspace(50, -10, 121)
    figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
    circle = np.exp(1j * np.linspace(0, np.pi, 200))
    axes.plot(circle.real, circle.imag, color="grey", linewidth=0.8)

    def upper_half(samples: np.ndarray) -> np.ndarray:
        angles, radii, reals = (part[frame] for part in poles_of([samples]))
        z = np.concatenate([radii * np.exp(1j * angles), reals])
        return z[z != 0]

    for snr in snrs:
        z = upper_half(with_noise(signal, snr))
        dots = axes.scatter(z.real, z.imag, s=8, c=[snr] * len(z), vmin=snrs.min(), vmax=snrs.max())
    z = upper_half(signal)
    axes.scatter(z.real, z.imag, marker="x", color="red", label="clean")
    axes.set(aspect="equal", xlabel="Real part", ylabel="Imaginary part")
    axes.legend(loc="upper left", frameon=False)
    figure.colorbar(dots, label="SNR of the utterance, dB", shrink=0.8)
    return figure


def draw_histograms(versions: dict[str, Poles]) -> plt.Figure:
    figure, grid = plt.subplots(2, FORMANTS, figsize=(9, 4), layout="constrained")
    for k, (top, bottom) in enumerate(grid.T):
        for name, (angles, radii, _) in versions.items():
            style = {"histtype": "stepfilled", "color": "lightgrey"} if name == "clean" else {"histtype": "step"}
            present = radii[:, k] > 0
            top.hist(angles[present, k], np.linspace(0.3 * k, 1 + 0.7 * k, 50), label=name, **style)
            bottom.hist(radii[present, k], np.linspace(0.5, 1, 50), **style)
        top.set(title=f"Formant {k + 1}", xlabel="Angle, rad", yticks=[])
        bottom.set(xlabel="Radius", yticks=[])
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def print_displacements(versions: dict[str, Poles], loud: np.ndarray) -> None:
    clean, noisy, mapped = versions.values()
    print("| Formant | Shift of the mean | Median shift of a peak | Peaks that change rank | Peak after the map |")
    for k in range(FORMANTS):
        shift = noisy.angles[noisy.radii[:, k] > 0, k].mean() - clean.angles[clean.radii[:, k] > 0, k].mean()
        (peaks,) = np.nonzero(loud & (clean.radii[:, k] > 0.9))
        origins = clean.angles[peaks, k]
        ranks = np.abs(noisy.angles[peaks] - origins[:, None]).argmin(axis=1)
        moved, remapped = (np.median(poles.angles[peaks, ranks] - origins) for poles in (noisy, mapped))
        print(f"| {k + 1} | {shift:+.2f} | {moved:+.2f} | {(ranks != k).mean():.0%} | {remapped:+.2f} |")


def main() -> None:
    wav_scp = named_wav_scp(__doc__, "clean")
    clean = [read_audio(line.split(None, 1)[1])[0] for line in wav_scp.read_text().splitlines()]
    noisy = [with_noise(signal, 10, seed) for seed, signal in enumerate(clean)]
    versions = {
        "clean": poles_of(clean),
        "white noise at 10 dB": poles_of(noisy),
        "the same after the paper's maps": poles_of(noisy, PoleStats.estimate(clean)),
    }
    draw_paths(clean[0]).savefig(IMAGES / "pole-paths.png", dpi=90)
    draw_histograms(versions).savefig(IMAGES / "pole-histograms.png", dpi=90)
    print_displacements(versions, np.concatenate([p > np.quantile(p, 0.6) for p in map(power_of, clean)]))


if __name__ == "__main__":
    main()
