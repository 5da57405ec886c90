"""Word error rates of one feature pipeline on the AN4 yardstick, as a row of a Markdown table.

PIPELINE is a shell command that writes an archive to standard output, with {data} for a test set's folder:

    python -m egs.experiments.yardstick.score 'compute-mfcc-feats --use-energy=false scp:{data}/wav.scp ark:-'
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from egs.kaldi import kaldi_folders

ROOT = Path(__file__).resolve().parents[3]
MISMATCHES = ["white20", "white10", "white5", "street10", "babble10", "music10", "telephone", "radio", "room"]


def environment() -> dict[str, str]:
    """Our programs first on PATH, then this Python's, then Kaldi's if it is there."""
    folders = [ROOT / "bin", Path(sys.executable).parent, *kaldi_folders(), os.environ["PATH"]]
    packages = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    paths = {"PATH": os.pathsep.join(map(str, folders)), "PYTHONPATH": os.pathsep.join(packages)}
    return {**os.environ, **paths, "OPENBLAS_NUM_THREADS": "1"}


def shell(script: str, folder: Path | None = None) -> bytes:
    """What a shell script writes to standard output. If it fails, this process ends with its messages."""
    result = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], capture_output=True, env=environment(), cwd=folder
    )
    if result.returncode:
        sys.exit(f"{os.fsdecode(result.stderr)}\nThis command failed: {script}")
    return result.stdout


def word_error_rate(pipeline: str, data: Path, yardstick: Path, model: str) -> float:
    """Run the pipeline on one data directory and decode its output."""
    with tempfile.NamedTemporaryFile(suffix=".ark") as archive:
        Path(archive.name).write_bytes(shell(pipeline.replace("{data}", str(data))))
        decoder = [sys.executable, yardstick / "tools/wer.py", f"--norm={'none' if model == 'raw' else 'mean'}"]
        arguments = [yardstick / "data/kaldi" / model, data, archive.name]
        return float(subprocess.check_output([*decoder, *arguments], env=environment()))


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """With the options that say where the yardstick is."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=Path, default=Path("exp/sets"), help="the yardstick's data directories")
    parser.add_argument("--yardstick", type=Path, default=ROOT.parent / "shared", help="its data and tools")
    return parser


def provide_sets(sets: Path, yardstick: Path) -> None:
    """Make the yardstick's data directories, unless they exist."""
    if not (yardstick / "tools/make_test_sets.py").exists():
        sys.exit(f"{yardstick} does not hold the yardstick's data and tools; name their folder with --yardstick")
    if not sets.exists():
        subprocess.run([sys.executable, yardstick / "tools/make_test_sets.py", sets], check=True)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("pipeline")
    parser.add_argument("conditions", nargs="*", default=["clean", *MISMATCHES, "children"])
    parser.add_argument("--model", choices=["cmn", "raw"], default="cmn")
    arguments = parser.parse_args()
    provide_sets(arguments.sets, arguments.yardstick)
    rates = {
        name: word_error_rate(arguments.pipeline, arguments.sets / name, arguments.yardstick, arguments.model)
        for name in arguments.conditions
    }
    if set(MISMATCHES) <= set(rates):
        rates["mean"] = sum(rates[name] for name in MISMATCHES) / len(MISMATCHES)
    print("| " + " | ".join(rates) + " |")
    print("| " + " | ".join(f"{rate:.1f}" for rate in rates.values()) + " |")


if __name__ == "__main__":
    main()
