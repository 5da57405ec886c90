"""The command line of the scripts that draw from a list of AN4's audio."""

from __future__ import annotations

import argparse
from pathlib import Path

SOURCE = """The speech is Carnegie Mellon University's AN4, from https://github.com/cmusphinx/an4. This lists it:

    egs/an4/local/prepare_data.py AN4 exp/corpus
"""


def named_wav_scp(description: str | None, part: str) -> Path:
    """The wav.scp that the command line names. `part` is the folder of the prepared corpus that the picture shows."""
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=description, epilog=SOURCE, formatter_class=layout)
    parser.add_argument("wav_scp", type=Path, help=f"exp/corpus/{part}/wav.scp")
    wav_scp = parser.parse_args().wav_scp
    if not wav_scp.is_file():
        parser.error(f"{wav_scp} is not a file; --help says how to make it")
    return wav_scp
