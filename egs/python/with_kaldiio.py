"""Equalised MFCCs for a wav.scp, with kaldiio at both ends.

It takes any audio in 16-bit WAV files at 16 kHz, and needs no further package. For a folder of them:

    kaldi-robust make-feats --output-dir=data FOLDER
    python egs/python/with_kaldiio.py data/wav.scp heq.ark heq.scp
"""

import argparse

import kaldiio

import kaldi_robust as kr


def main(wav_scp: str, archive: str, script: str) -> None:
    mfcc = kr.Mfcc(use_energy=False)
    with kaldiio.ReadHelper(f"scp:{wav_scp}") as reader, kaldiio.WriteHelper(f"ark,scp:{archive},{script}") as writer:
        for key, (rate, samples) in reader:
            # kaldiio gives 16-bit WAV as int16, which needs no full_scale. The key seeds the dither.
            writer[key] = kr.apply_heq(mfcc(samples, sample_rate=rate, key=key))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("wav_scp")
    parser.add_argument("archive", help="to write")
    parser.add_argument("script", help="to write")
    main(**vars(parser.parse_args()))
