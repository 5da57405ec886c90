"""Write Kaldi's MFCCs after first-order VTS and nothing else, to standard output.

The noise and the channel are estimated for each utterance. This is a step of egs/papers/run.sh, which gives it a
clean model and sets that are made from the public corpus AN4.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import kaldi_robust as kr
from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.io.tables.maps import read_script


def compensated(clean_model: str, wav_scp: str, seed: int = 0) -> Iterator[tuple[str, Array]]:
    """The key and the (frames, 13) MFCCs of each utterance."""
    model = kr.load_stats(clean_model, kr.CleanModel)
    fbank = kr.Fbank(seed=seed)
    to_cepstra = kr.Mfcc().cepstral_matrix.T
    for key, file in read_script(wav_scp).items():
        bands = fbank(kr.read_audio(file)[0], key=key, full_scale=FULL_SCALE)
        yield key, kr.apply_vts({key: bands}, model)[key] @ to_cepstra


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clean_model", help="a file from est-clean-model, with Kaldi's default mel filters")
    parser.add_argument("wav_scp")
    parser.add_argument("--seed", type=int, default=0, help="of the dither")
    kr.write_matrices("ark:-", compensated(**vars(parser.parse_args())))
