"""Word error rates of one front end on the panel of neural recognisers, as a row of a Markdown table.

For tdnn and tdnn-aug, COMMAND writes an archive of features to standard output. {data} stands for a test set's folder,
and {conf} for the models' MFCC options. For the others it writes the audio of {data} into the folder {out}:

    python -m egs.experiments.panel.score tdnn-aug 'compute-robust-feats --config={conf} scp:{data}/wav.scp ark:-'
    python -m egs.experiments.panel.score wav2vec2 'wav-enhance {data} {out}'
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
CONDITIONS = ["clean", "white10", "street5", "babble5", "music5", "far", "telephone"]


def word_error_rate(arguments: argparse.Namespace, data: Path, scratch: Path) -> float:
    path = os.pathsep.join([str(ROOT / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "OPENBLAS_NUM_THREADS": "1"}
    archive, out = scratch / ("feats.fbank.ark" if arguments.fbank else "feats.ark"), scratch / "out"
    command = arguments.command.format(data=data, out=out, conf=arguments.panel / "data/panel/mfcc_hires.conf")
    with archive.open("wb") as output:
        result = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], stdout=output, stderr=subprocess.PIPE, env=environment
        )
    if result.returncode:
        sys.exit(f"The command failed on {data}:\n{result.stderr.decode()}")
    inputs = [data, archive]
    if not arguments.recognizer.startswith("tdnn"):
        keys = [line.split()[0] for line in (data / "wav.scp").read_text().splitlines()]
        (out / "wav.scp").write_text("".join(f"{key} {out / key}.wav\n" for key in keys))
        inputs = [Path(shutil.copy(data / "text", out)).parent]
    decoder = [sys.executable, arguments.panel / "tools/panel.py", arguments.recognizer]
    return float(subprocess.check_output([*decoder, *inputs], env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recognizer", choices=["tdnn", "tdnn-aug", "wav2vec2", "whisper"])
    parser.add_argument("command")
    parser.add_argument("conditions", nargs="*", default=CONDITIONS)
    parser.add_argument("--fbank", action="store_true", help="the features are 40 log mel energies")
    parser.add_argument("--sets", type=Path, default=Path("exp/panel"), help="made on first use")
    parser.add_argument("--panel", type=Path, default=ROOT.parent / "shared", help="its data and tools")
    arguments = parser.parse_args()
    if not arguments.sets.exists():
        subprocess.run([sys.executable, arguments.panel / "tools/panel.py", "sets", arguments.sets], check=True)
    rates = {}
    for name in arguments.conditions:
        with tempfile.TemporaryDirectory() as scratch:
            rates[name] = word_error_rate(arguments, arguments.sets.resolve() / name, Path(scratch))
    if len(mismatches := [rate for name, rate in rates.items() if name != "clean"]) > 1:
        rates["mean"] = sum(mismatches) / len(mismatches)
    print("| " + " | ".join(rates) + " |")
    print("| " + " | ".join(f"{rate:.1f}" for rate in rates.values()) + " |")


if __name__ == "__main__":
    main()
