"""Write Kaldi's MFCCs after first-order VTS and nothing else, to standard output.

Usage: python -m egs.experiments.papers.vts_feats WAV_SCP [SPK2UTT]

Noise is estimated for each utterance. So is the channel, unless the speakers are given.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import kaldi_robust as kr
from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.io.tables.maps import read_script, read_spk2utt


def compensated(wav_scp: str, spk2utt: str = "") -> Iterator[tuple[str, Array]]:
    files, fbank, to_cepstra = read_script(wav_scp), kr.Fbank(), kr.Mfcc().cepstral_matrix.T
    for keys in read_spk2utt(f"ark:{spk2utt}").values() if spk2utt else ([key] for key in files):
        bands = {key: fbank(kr.read_audio(files[key])[0], key=key, full_scale=FULL_SCALE) for key in keys}
        yield from ((key, clean @ to_cepstra) for key, clean in kr.apply_vts(bands).items())


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    kr.write_matrices("ark:-", compensated(*sys.argv[1:]))
