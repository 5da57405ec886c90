"""Draw docs/img/enhance.png: speech in three conditions, before and after wav-enhance.

    python -m docs.figures.enhance FOLDER

The speech is the demo's sentence from LibriSpeech, which is in egs/demo/speech. FOLDER holds three recordings:
street.wav and music.wav, whose public sources egs/papers/run.sh --help names, and room.wav, the impulse response
of the Arroyo House's living room from https://github.com/itsmusician/IR-Library.
"""

import argparse
import io
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import kaldi_robust as kr
from egs.an4.local import degrade
from egs.kaldi import ROOT
from kaldi_robust.simulate.draws import Rng, seeded_by
from kaldi_robust.simulate.mixing import as_loud_as
from kaldi_robust.simulate.rooms import convolved

SECONDS = 4
RANGE = 14  # in natural logarithms


def named_conditions() -> dict[str, degrade.Degrade]:
    """The conditions, from the recordings that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    recordings = degrade.recordings(parser.parse_args().folder)
    if missing := {"street", "music", "room"} - set(recordings):
        parser.error(f"the folder has no {min(missing)}.wav; --help names its source")
    street = degrade.looped(recordings["street"])
    room = recordings["room"]

    def far(speech: degrade.Signal, rng: Rng) -> degrade.Signal:
        echoing = as_loud_as(convolved(speech, room, abs(room).argmax()), speech)
        return degrade.added(street, 15)(echoing, rng)

    return {
        "Street, 5 dB": degrade.added(street, 5),
        "Music, 5 dB": degrade.added(degrade.looped(recordings["music"]), 5),
        "Far microphone": far,
    }


def main() -> None:
    conditions = named_conditions()
    fbank = kr.Fbank(num_mel_bins=80, dither=0)
    figure, axes = plt.subplots(len(conditions), 3, figsize=(11, 5.5), sharex=True, sharey=True, layout="constrained")
    clean = degrade.read(str(next((ROOT / "egs/demo/speech").glob("*.flac"))))
    top = fbank(clean, full_scale=32768).max()
    for row, (label, condition) in zip(axes, conditions.items(), strict=True):
        noisy = condition(clean, seeded_by(label))
        for axis, samples in zip(row, (noisy, kr.enhance(noisy, 16000, full_scale=32768), clean), strict=True):
            feats = fbank(samples, full_scale=32768)[: 100 * SECONDS]
            extent = 0, len(feats) / 100, 0, 80
            axis.imshow(feats.T, "gray_r", origin="lower", aspect="auto", extent=extent, vmin=top - RANGE, vmax=top)
        row[0].set_ylabel(f"{label}\nMel band")
    for above, below, title in zip(axes[0], axes[-1], ("Input", "After wav-enhance", "Clean"), strict=True):
        above.set_title(title)
        below.set_xlabel("Seconds")
    figure.savefig(picture := io.BytesIO(), dpi=90)
    Image.open(picture).convert("L").quantize(16).save(Path(__file__).parents[1] / "img/enhance.png", optimize=True)


if __name__ == "__main__":
    main()
