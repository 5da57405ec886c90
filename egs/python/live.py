"""Turn chunks of audio into robust frames as they arrive.

It takes any audio, and needs no further package. From the root of the checkout, try it on a sentence of LibriSpeech:

    python egs/python/live.py egs/demo/speech/6272-70171-0022.flac
"""

import argparse

import numpy as np
import soundfile

import kaldi_robust as kr


def main(path: str) -> None:
    rate = soundfile.info(path).samplerate
    # The filter bank that icefall trains sherpa's models on. They take samples within ±1 as they are, so these are
    # passed as if they had the 16-bit scale. A Kaldi or Vosk model wants that scale: give it full_scale=1.
    fbank = kr.Fbank(sample_frequency=rate, num_mel_bins=80, dither=0, snip_edges=False, high_freq=-400)
    stream, frames = kr.RobustStream(fbank, full_scale=32768), []
    for chunk in soundfile.blocks(path, rate // 10, dtype="float32", always_2d=True):  # as from a microphone
        frames.append(stream.process(chunk[:, 0]))  # (frames, 80), ready for the model
    frames.append(stream.finish())
    print(f"{len(frames) - 1} chunks gave {len(np.vstack(frames))} frames")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", help="an audio file")
    main(**vars(parser.parse_args()))
