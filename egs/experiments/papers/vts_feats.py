"""Write Kaldi's MFCCs after first-order VTS and nothing else, to standard output.

Usage: python -m egs.experiments.papers.vts_feats CLEAN_MODEL WAV_SCP [SPK2UTT]

CLEAN_MODEL is a file from est-clean-model, with Kaldi's default mel filters.
Noise is estimated for each utterance. So is the channel, unless the speakers are given.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import kaldi_robust as kr
from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.io.tables.maps import read_script, read_spk2utt


def compensated(clean_model: str, wav_scp: str, spk2utt: str = "") -> Iterator[tuple[str, Array]]:
    """The key and the (frames, 13) MFCCs of each utterance."""
    model = kr.load_stats(clean_model, kr.CleanModel)
    files = read_script(wav_scp)
    fbank = kr.Fbank()
    to_cepstra = kr.Mfcc().cepstral_matrix.T
    speakers = read_spk2utt(f"ark:{spk2utt}") if spk2utt else {key: [key] for key in files}
    for keys in speakers.values():
        bands = {key: fbank(kr.read_audio(files[key])[0], key=key, full_scale=FULL_SCALE) for key in keys}
        for key, clean in kr.apply_vts(bands, model).items():
            yield key, clean @ to_cepstra


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    kr.write_matrices("ark:-", compensated(*sys.argv[1:]))
