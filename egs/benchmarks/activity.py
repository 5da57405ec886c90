"""Speech detection beside Silero's, Kaldi's and WebRTC's, on utterances with long gaps and noise throughout.

The truth comes from the level of the clean speech. Errors are missed speech plus false alarms, in percent of the
speech. They are counted in two ways, since detectors differ in what they make of a short pause.

Kaldi's detector is left out if Kaldi is not installed. The other two need:

    pip install torch onnxruntime webrtcvad-wheels && pip install --no-deps silero-vad
"""

from __future__ import annotations

import subprocess
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import kaldiio
import numpy as np
import soundfile

import kaldi_robust as kr
from egs.benchmarks.harness import kaldi, listed_files, print_table
from egs.public_data import AN4, require, script_parser
from kaldi_robust.simulate.mixing import at_ratio

RATE, SHIFT = 16000, 160
SPEECH_DB, PAUSE_FRAMES, COLLAR_FRAMES = -30, 31, 10
NOISES = """Any recordings of noise serve, such as those of MUSAN (openslr.org/17). SoX can also make one:

    sox -n -r 16000 pink.wav synth 60 pinknoise"""

Detector = Callable[[np.ndarray], np.ndarray]
"""From int16 samples to whether each 10 ms is speech."""


def joined(wav_scp: Path, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples, and for each frame whether it lies in a phrase and whether in an utterance."""
    from scipy import ndimage

    parts, phrases, utterances = [], [], []
    for path in listed_files(wav_scp).values():
        samples = soundfile.read(path)[0]
        frames = samples[: len(samples) // SHIFT * SHIFT].reshape(-1, SHIFT) / samples.std()
        frames = np.pad(frames, ((rng.integers(100, 400), rng.integers(100, 400)), (0, 0)))
        levels = 10 * np.log10(ndimage.uniform_filter1d(frames.var(axis=1), 3).clip(1e-12))
        floor = np.percentile(levels[frames.any(axis=1)], 3)
        loud = ndimage.binary_opening(levels > max(SPEECH_DB, floor + 10), np.ones(5))
        parts.append(frames.ravel())
        phrases.append(ndimage.binary_closing(loud, np.ones(PAUSE_FRAMES)))
        utterances.append(ndimage.binary_closing(np.pad(loud, len(loud)), np.ones(len(loud)))[len(loud) : -len(loud)])
    return np.concatenate(parts), np.concatenate(phrases), np.concatenate(utterances)


def error(found: np.ndarray, truth: np.ndarray, collar: int) -> float:
    """Frames within `collar` of a true start or end do not count."""
    from scipy import ndimage

    found, width = np.pad(found, (0, len(truth) - len(found))), 2 * collar + 1
    counts = ndimage.maximum_filter1d(truth, width) == ndimage.minimum_filter1d(truth, width)
    return 100 * (found != truth)[counts].sum() / truth[counts].sum()


def silero() -> Detector:
    import silero_vad
    import torch

    model = silero_vad.load_silero_vad(onnx=True)

    def detect(samples: np.ndarray) -> np.ndarray:
        found = np.zeros(len(samples) // SHIFT, bool)
        for span in silero_vad.get_speech_timestamps(torch.from_numpy(samples / np.float32(32768)), model):
            found[span["start"] // SHIFT : span["end"] // SHIFT] = True
        return found

    return detect


def webrtc(samples: np.ndarray) -> np.ndarray:
    import webrtcvad

    detector = webrtcvad.Vad(3)
    return np.array([detector.is_speech(frame.tobytes(), RATE) for frame in samples.reshape(-1, SHIFT)])


def by_energy(samples: np.ndarray) -> np.ndarray:
    """With the settings of Kaldi's speaker recipes."""
    settings = "--vad-energy-threshold=5.5 --vad-proportion-threshold=0.12 --vad-frames-context=2"
    with TemporaryDirectory() as folder:
        kr.write_matrices(f"ark:{folder}/feats", {"u": kr.Mfcc(snip_edges=False)(samples)})
        command = kaldi("compute-vad", *settings.split(), f"ark:{folder}/feats", f"ark:{folder}/vad")
        subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
        return dict(kaldiio.load_ark(f"{folder}/vad"))["u"] > 0


def main() -> None:
    parser = script_parser(__doc__, f"{AN4}\n\n{NOISES}", "data/an4/clean/wav.scp pink.wav")
    parser.add_argument("wav_scp", type=Path, help="clean utterances at 16 kHz")
    parser.add_argument("noises", type=Path, nargs="+", help="mono files at 16 kHz, which are repeated")
    parser.add_argument("--estimator", default="")
    arguments = parser.parse_args()
    require("torch", "onnxruntime", "silero_vad", "webrtcvad")
    frames = kr.Mfcc(snip_edges=False)
    detectors: dict[str, Detector] = {
        "`compute-robust-vad`": lambda samples: kr.robust_vad(samples, RATE, frames, estimator=arguments.estimator) > 0,
        "Silero VAD": silero(),
        "WebRTC, mode 3": webrtc,
        **({"Kaldi's `compute-vad`": by_energy} if kaldi("compute-vad") else {}),
    }
    speech, phrases, utterances = joined(arguments.wav_scp, np.random.default_rng(0))
    conditions = [(path, snr) for path in arguments.noises for snr in (0, 10)]
    errors, seconds = defaultdict(list), defaultdict(list)
    for path, snr in conditions:
        mixed = speech + at_ratio(np.resize(soundfile.read(path)[0], len(speech)), speech[speech != 0], snr)
        for name, detect in detectors.items():
            start = time.perf_counter()
            found = detect((1000 * mixed).clip(-32768, 32767).astype(np.int16))
            seconds[name].append(time.perf_counter() - start)
            errors[name].append((error(found, phrases, COLLAR_FRAMES), error(found, utterances, 0)))
    rows = []
    for name, values in errors.items():
        cells = [*np.array(values)[:, 0], *np.mean(values, axis=0)]
        rows.append((name, *(f"{cell:.1f}" for cell in cells), f"{len(speech) / RATE / min(seconds[name]):.0f}"))
    names = [f"{path.stem} {snr}" for path, snr in conditions]
    print_table(("Detector", *names, "Mean", "Mean, by utterances", "Times real time"), rows)


if __name__ == "__main__":
    main()
