"""What the `--help` of the benchmarks and experiments says about the public data that they run from."""

from __future__ import annotations

import argparse
import sys
from importlib.util import find_spec

AN4 = """\
Its public data is Carnegie Mellon University's AN4, from github.com/cmusphinx/an4. This command turns that
folder into the data directories data/an4/train and data/an4/clean, each with a wav.scp of WAV files:

    egs/an4/local/prepare_data.py /path/to/an4 data/an4"""

ARRAYS = f"""\
{AN4}

This one simulates how arrays of microphones record that speech, and needs pyroomacoustics:

    python -m egs.experiments.arrays.rooms --array=four data/an4/clean pink babble data/arrays"""

SENTENCE = "egs/demo/speech/6272-70171-0022.flac"
ANY_SPEECH = f"""\
It takes any audio file of speech at 16 kHz. The checkout has one from LibriSpeech (openslr.org/12):

    {SENTENCE}"""

NOISE_HELP = "white, pink, babble of the other speakers, or any audio file or folder of them"


def script_parser(description: str | None, data: str, example: str) -> argparse.ArgumentParser:
    """A parser whose help ends with the text `data` about the public data, and with `example` as arguments for it."""
    module = sys.modules["__main__"].__spec__
    command = f"python -m {module.name}" if module else f"python {sys.argv[0]}"
    ending = f"{data}\n\nRun it from the root of the checkout, after `pip install .`:\n\n    {command} {example}"
    return argparse.ArgumentParser(
        prog=command, description=description, epilog=ending, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def require(*modules: str) -> None:
    """Stop before any work if one of these optional modules is not installed."""
    missing = [name for name in modules if not find_spec(name)]
    if missing:
        sys.exit(f"Python cannot find {', '.join(missing)}; --help says what to install")
