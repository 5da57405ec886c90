"""Write the first channel of a data directory's audio after nara_wpe, or after delay-and-sum, into a folder.

nara_wpe has its usual settings: frames of 32 ms every 8 ms, a delay of 3 frames, 10 taps and 3 rounds. Delay-and-sum
takes one delay for each channel and utterance, by GCC-PHAT, as BeamformIt does for each half second. The first needs:

    pip install nara_wpe
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import soundfile

from egs.benchmarks.harness import listed_files
from egs.public_data import ARRAYS, script_parser

MOST_LAG, FINER = 160, 8


def nara_wpe(x: np.ndarray) -> np.ndarray:
    from nara_wpe.utils import istft, stft
    from nara_wpe.wpe import wpe

    spectra = wpe(stft(x, size=512, shift=128).transpose(2, 0, 1), taps=10, delay=3, iterations=3)
    return istft(spectra[:, 0].T, size=512, shift=128)[: x.shape[1]]


def delay_and_sum(x: np.ndarray) -> np.ndarray:
    size = 1 << (x.shape[1] + MOST_LAG).bit_length()
    bins, lags = np.fft.rfft(x, size), np.arange(-MOST_LAG * FINER, MOST_LAG * FINER + 1)
    cross = bins * bins[0].conj()
    delays = lags[np.fft.irfft(cross / (np.abs(cross) + 1e-20), size * FINER)[:, lags].argmax(axis=1)] / FINER
    return np.fft.irfft((bins * np.exp(2j * np.pi * np.outer(delays, np.fft.rfftfreq(size)))).mean(axis=0))[
        : x.shape[1]
    ]


def write_set(method: str, data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    files = listed_files(data / "wav.scp")
    for key, path in files.items():
        x, rate = soundfile.read(path, always_2d=True)
        soundfile.write(out / f"{key}.wav", METHODS[method](x.T).clip(-1, 1), rate)
    (out / "wav.scp").write_text("".join(f"{key} {out / key}.wav\n" for key in files))


METHODS = {"nara_wpe": nara_wpe, "delay-and-sum": delay_and_sum}


def main() -> None:
    parser = script_parser(__doc__, ARRAYS, "delay-and-sum data/arrays/four exp/delay-and-sum")
    parser.add_argument("method", choices=METHODS)
    parser.add_argument("data", type=Path, help="a folder with a wav.scp of files that have several channels")
    parser.add_argument("out", type=Path, help="where the WAV files and their wav.scp go")
    arguments = parser.parse_args()
    write_set(arguments.method, arguments.data, arguments.out.resolve())


if __name__ == "__main__":
    main()
