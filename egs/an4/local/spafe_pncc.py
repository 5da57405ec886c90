#!/usr/bin/env python3
"""Write the PNCCs of the package spafe, with its defaults, as a Kaldi archive on standard output.

It makes a row of egs/an4/run.sh, which works on the public corpus AN4.
"""

import argparse
import sys
from pathlib import Path

import kaldiio
import numpy as np
import soundfile
from data_dirs import read_table

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wav_scp", type=Path)
    wav_scp = parser.parse_args().wav_scp
    try:
        from spafe.features.pncc import pncc
    except ImportError:
        sys.exit("ERROR This row needs spafe: pip install spafe")
    for key, path in read_table(wav_scp).items():
        samples, rate = soundfile.read(path, dtype="int16")
        # spafe divides by each band's power, so digital silence needs the dither that the other rows have too.
        dithered = samples + np.random.default_rng(0).standard_normal(len(samples))
        kaldiio.save_ark(sys.stdout.buffer, {key: pncc(dithered, fs=rate).astype(np.float32)})
