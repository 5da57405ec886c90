"""The options of `kaldi-robust compare`."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.front_end.features.options import FEATURE_TYPES, MelExtractor
from kaldi_robust.io.text import parse_number
from kaldi_robust.microphones.options import layout_option
from kaldi_robust.options import Options, flag, option
from kaldi_robust.papers.poles.mlpcc import Mlpcc

MOST_DECIBELS = 100

ModelExtractor = MelExtractor | Mlpcc
MODEL_FEATURES: dict[str, type[ModelExtractor]] = {**FEATURE_TYPES, "mlpcc": Mlpcc}
"""The features that a Kaldi model may take."""


@dataclass(frozen=True, kw_only=True)
class CompareOptions(Options):
    recognizer: str = option(
        "",
        "The folder of a Kaldi or Vosk model, a Hugging Face model's name or folder, or a command that prints a Kaldi "
        "text for {wav_scp}",
    )
    candidate: str = option(
        "",
        "NAME=COMMAND, a further front end: from {in} to {out}, from {in_dir} to {out_dir}, or from {wav_scp} to "
        "{feats}; may be repeated",
    )
    strengths: str = option("0.5,0.85,1", "Strengths at which our own front end is tried; empty for none")
    estimator: str = option("", "File or name of the estimator to try; one row then shows the built-in one")
    methods: str = option(
        "estimator",
        "With papers, also try each method of the five papers that the recogniser can take, alone and in chains",
        choices=("estimator", "papers"),
    )
    train_data: str = option(
        "", "Data directory or folder of the recogniser's training audio, for the statistics of --methods=papers"
    )
    out: str = option("exp/compare", "Folder for the page and the work")
    reuse: bool = option(
        False, "Keep what your commands gave in an earlier run, unless a file that they name has changed"
    )
    normalize: str = option(
        "basic",
        "For transcripts: basic drops tags, case and punctuation; english also unifies numbers and spellings; none; or "
        "a command that filters lines",
    )
    language: str = option("", "Spoken language, such as en or tr, for the rules of case and a multilingual Whisper")
    characters: bool = option(False, "Count errors in characters, for a language that is written without spaces")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.train_data and self.methods != "papers":
            raise OptionError("--train-data serves the papers' methods only; add --methods=papers, or drop it")


@dataclass(frozen=True, kw_only=True)
class SetOptions(Options):
    _GROUP = "Test sets"

    noise: str = option(
        "", "Also test with this added: white, pink, babble, or an audio file or a folder of them; may be repeated"
    )
    snr: str = option("10", "Signal-to-noise ratios in dB, with commas between; each gives a set for each noise")
    limit: int = option(0, "Use only this many utterances, evenly spread; 0 for all", minimum=0)
    channel: int = option(
        -1, "The only channel to use, from 0; with -1, plain is channel 0 and candidates get all", minimum=-1
    )
    layout: str = layout_option()


@dataclass(frozen=True, kw_only=True)
class KaldiOptions(Options):
    _GROUP = "For a Kaldi model"

    graph: str = option("", "Folder with HCLG.fst and words.txt; by default, the model's only one")
    feat_config: str = option("", "The model's feature options; by default, conf/mfcc.conf or conf/mfcc_hires.conf")
    pitch_config: str = option("", "The model's pitch options, if it takes pitch; by default, conf/pitch.conf")
    feature_type: str = option("mfcc", "The model's features", choices=tuple(MODEL_FEATURES))
    ivector_extractor: str = option("", "Folder of the i-vector extractor; by default, the model's ivector_extractor")
    decoder_options: str = option("", "Further options of the decoder, such as '--acoustic-scale=0.0625 --beam=10'")
    clean_model: str = option("", "File from est-clean-model, which is tried as one more candidate")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clean_model and self.feature_type not in FEATURE_TYPES:
            raise OptionError(
                f"a clean model makes no features of --feature-type={self.feature_type}; drop one of them"
            )


def numbers(name: str, text: str, least: float, most: float) -> list[float]:
    """The distinct numbers in `text`, which is the value of the option `name` and has commas between them."""
    try:
        values = [parse_number(word.strip()) for word in text.split(",") if word.strip()]
    except InputError as error:
        raise OptionError(f"{flag(name)}: {error}") from None
    if not all(least <= value <= most for value in values):
        raise OptionError(f"{flag(name)}={text} is not allowed: each must be from {least:g} to {most:g}")
    return list(dict.fromkeys(values))
