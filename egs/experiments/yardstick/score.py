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

ROOT = Path(__file__).resolve().parents[3]
MISMATCHES = ["white20", "white10", "white5", "street10", "babble10", "music10", "telephone", "radio", "room"]


def word_error_rate(pipeline: str, data: Path, yardstick: Path, model: str) -> float:
    """Run the pipeline on one data directory and decode its output."""
    path = os.pathsep.join([str(ROOT / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.NamedTemporaryFile(suffix=".ark") as archive:
        command = ["bash", "-o", "pipefail", "-c", pipeline.replace("{data}", str(data))]
        result = subprocess.run(command, stdout=archive, stderr=subprocess.PIPE, env=environment, text=True)
        if result.returncode:
            sys.exit(f"The pipeline failed on {data}:\n{result.stderr}")
        decoder = [sys.executable, yardstick / "tools/wer.py", f"--norm={'none' if model == 'raw' else 'mean'}"]
        arguments = [yardstick / "data/kaldi" / model, data, archive.name]
        return float(subprocess.check_output([*decoder, *arguments], env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pipeline")
    parser.add_argument("conditions", nargs="*", default=["clean", *MISMATCHES, "children"])
    parser.add_argument("--model", choices=["cmn", "raw"], default="cmn")
    parser.add_argument("--sets", type=Path, default=Path("exp/sets"), help="made on first use")
    parser.add_argument("--yardstick", type=Path, default=ROOT.parent / "shared", help="its data and tools")
    arguments = parser.parse_args()
    if not arguments.sets.exists():
        subprocess.run([sys.executable, arguments.yardstick / "tools/make_test_sets.py", arguments.sets], check=True)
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
