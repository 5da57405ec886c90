"""Word error rates on the yardstick for each warp and each way to estimate it, as a Markdown table.

First passes and n-best lists that the yardstick does not have are made by Kaldi's decoder.
"""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

from egs.experiments.warping.speakers import ROOT, argument_parser, model_folder
from egs.experiments.yardstick.score import word_error_rate
from egs.kaldi import MISSING, kaldi_folders
from kaldi_robust.dsp.warping import WARP_TYPES

MFCC = "compute-mfcc-feats --use-energy=false"
METHODS = ["1-best", "n-best", "ubm"]
_FEATURES = f"""
    {MFCC} scp:"$1"/wav.scp ark:mfcc
    compute-cmvn-stats --spk2utt=ark:"$1"/spk2utt ark:mfcc ark:cmvn
    apply-cmvn --utt2spk=ark:"$1"/utt2spk ark:cmvn ark:mfcc ark:- | add-deltas ark:- ark:feats
"""
_DECODING = '--acoustic-scale=0.0625 --max-active=2000 "$2"/final.mdl "$2"/HCLG.fst ark:feats'
_DECODERS = {
    "1-best": f"gmm-decode-faster {_DECODING} ark:/dev/null 'ark:| gzip > ali.gz'",
    "n-best": f"""
        gmm-latgen-faster --beam=13 --lattice-beam=6 {_DECODING} ark:- |
          lattice-to-nbest --acoustic-scale=0.0625 --n=10 ark:- ark:- |
          nbest-to-linear ark:- 'ark:| gzip > nbest.gz' ark:/dev/null ark,t:costs
    """,
}


def first_pass(model: Path, data: Path, work: Path, method: str) -> None:
    """Put what the method rescores into `work`: ali.gz, or nbest.gz and costs."""
    given = {
        "1-best": {"ali.gz": f"first_pass_{data.name}.ali.gz"},
        "n-best": {"nbest.gz": f"nbest_{data.name}.ali.gz", "costs": f"nbest_{data.name}.lm_cost"},
        "ubm": {},
    }[method]
    if all((model / source).exists() for source in given.values()):
        for name, source in given.items():
            (work / name).write_bytes((model / source).read_bytes())
        return
    if not kaldi_folders():
        sys.exit(f"{MISSING}, and the yardstick has no {method} alignments for {data.name}")
    folders = [ROOT / "bin", Path(sys.executable).parent, *kaldi_folders()]
    environment = {**os.environ, "PATH": os.pathsep.join([*map(str, folders), os.environ["PATH"]])}
    script = _FEATURES + _DECODERS[method]
    command = ["bash", "-euo", "pipefail", "-c", script, "bash", str(data.resolve()), str(model.resolve())]
    result = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"The first pass failed on {data}:\n{result.stderr}")


def pipeline(model: Path, work: Path, warp_type: str, method: str, options: str) -> str:
    """Estimate each speaker's warp, and extract with it."""
    folder, options = shlex.quote(str(model)), f"--use-energy=false --warp-type={warp_type} {options}"
    audio = "--spk2utt=ark:{data}/spk2utt scp:{data}/wav.scp"
    estimate = {
        "1-best": f"gmm-est-warp {options} {folder}/final.mdl {audio} 'ark:gunzip -c {work}/ali.gz |'",
        "n-best": f"gmm-est-warp {options} --lm-costs=ark:{work}/costs --acoustic-scale=0.0625 "
        f"{folder}/final.mdl {audio} 'ark:gunzip -c {work}/nbest.gz |'",
        "ubm": f"gmm-global-est-warp {options} {folder}/final.dubm {audio}",
    }[method]
    warping = f"--warp-type={warp_type} --warp-map=ark:{work}/warps --utt2spk=ark:{{data}}/utt2spk"
    return f"{estimate} ark:{work}/warps && {MFCC} {warping} scp:{{data}}/wav.scp ark:-"


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("conditions", nargs="*", default=["clean", "children"])
    parser.add_argument("--types", nargs="+", choices=WARP_TYPES, default=WARP_TYPES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args()
    model = model_folder(arguments)
    columns = list(product(arguments.methods, ["true", "false"]))
    print("| set | warp |", " | ".join(f"{method}, --jacobian={jacobian}" for method, jacobian in columns), "|")
    for data in (arguments.sets / name for name in arguments.conditions):
        with tempfile.TemporaryDirectory() as work:
            for method in arguments.methods:
                first_pass(model, data, Path(work), method)
            rows = {"none": [f"{MFCC} scp:{{data}}/wav.scp ark:-"]}
            for kind in arguments.types:
                rows[kind] = [pipeline(model, Path(work), kind, way, f"--jacobian={on}") for way, on in columns]
            for name, pipelines in rows.items():
                rates = [word_error_rate(each, data, arguments.yardstick, "cmn") for each in pipelines]
                print(f"| {data.name} | {name} |", " | ".join(f"{rate:.1f}" for rate in rates), "|", flush=True)


if __name__ == "__main__":
    main()
