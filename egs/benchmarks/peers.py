"""Run a library as a whole program, for the benchmark `extractors`.

Without an archive, it prints the CPU seconds of the calls alone, on arrays that are already in memory.
Each gives an 80-bin filter bank with a Hamming window and no dither, the one setting that they all share.
It needs the library that you name, from pip.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import kaldiio
import numpy as np

from egs.public_data import AN4, script_parser

Extract = Callable[[Any], Any]
OPTIONS = ["--num-mel-bins=80", "--dither=0", "--window-type=hamming"]


def _asrfront() -> Extract:
    from asrfront.sensevoice import fbank

    return lambda samples: fbank(samples, n_mels=80, lfr_m=1, lfr_n=1, dither=0)


def _kaldi_native_fbank() -> Extract:
    import kaldi_native_fbank as knf

    options = knf.FbankOptions()
    options.frame_opts.dither, options.frame_opts.window_type, options.mel_opts.num_bins = 0, "hamming", 80

    def extract(samples: Any) -> Any:
        online = knf.OnlineFbank(options)
        online.accept_waveform(16000, samples.astype(np.float32))
        online.input_finished()
        return np.array([online.get_frame(i) for i in range(online.num_frames_ready)])

    return extract


def _lhotse() -> Extract:
    import torch
    from lhotse.features.kaldi.layers import Wav2LogFilterBank

    torch.set_grad_enabled(False)
    layer = Wav2LogFilterBank(num_filters=80, window_type="hamming", snip_edges=True, dither=0, high_freq=0)
    return lambda samples: layer(torch.from_numpy(samples.astype(np.float32))[None])[0].numpy()


def _kaldi_robust() -> Extract:
    from kaldi_robust import Fbank

    return Fbank(num_mel_bins=80, dither=0, window_type="hamming")


def _floor() -> Extract:
    """No computation: what reading the audio and writing the archive cost in Python."""
    return lambda samples: np.zeros((max(0, (len(samples) - 400) // 160 + 1), 80), np.float32)


PEERS = {"asrfront": _asrfront, "kaldi_native_fbank": _kaldi_native_fbank, "lhotse": _lhotse}


def read_samples(path: str) -> Any:
    """The least that a WAV reader can do, so that no peer is held back by its input."""
    data = Path(path).read_bytes()
    return np.frombuffer(data, np.int16, offset=data.index(b"data") + 8)


def run(extract: Extract, wav_scp: str, archive: str | None) -> None:
    if not archive:
        signals = [read_samples(line.split(None, 1)[1]) for line in Path(wav_scp).read_text().splitlines()]
        extract(signals[0])
        start = time.process_time()
        for samples in signals:
            extract(samples)
        print(time.process_time() - start)
        return
    with open(wav_scp) as lines, open(archive, "wb") as output:
        for line in lines:
            key, path = line.strip().split(None, 1)
            kaldiio.save_ark(output, {key: extract(read_samples(path))})


def main() -> None:
    libraries = {**PEERS, "kaldi-robust": _kaldi_robust, "floor": _floor}
    parser = script_parser(__doc__, AN4, "kaldi-robust data/an4/clean/wav.scp")
    parser.add_argument("library", choices=libraries, help="floor only reads and writes")
    parser.add_argument("wav_scp", help="a list of 16 kHz, 16-bit WAV files")
    parser.add_argument("archive", nargs="?", help="a file to write")
    arguments = parser.parse_args()
    run(libraries[arguments.library](), arguments.wav_scp, arguments.archive)


if __name__ == "__main__":
    main()
