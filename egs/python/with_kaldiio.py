"""Equalised MFCCs for a wav.scp, with kaldiio at both ends: python with_kaldiio.py wav.scp feats.ark feats.scp"""

import sys

import kaldiio

import kaldi_robust as kr


def main(wav_scp: str, archive: str, script: str) -> None:
    mfcc = kr.Mfcc(use_energy=False)
    with kaldiio.ReadHelper(f"scp:{wav_scp}") as reader, kaldiio.WriteHelper(f"ark,scp:{archive},{script}") as writer:
        for key, (rate, samples) in reader:
            # kaldiio gives 16-bit WAV as int16, which needs no full_scale. The key seeds the dither.
            writer[key] = kr.apply_heq(mfcc(samples, sample_rate=rate, key=key))


if __name__ == "__main__":
    main(*sys.argv[1:])
