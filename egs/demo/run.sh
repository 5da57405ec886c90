#!/usr/bin/env bash
# Usage: egs/demo/run.sh [DATA_DIR]
# Run compute-robust-feats and wav-enhance on a Kaldi data directory, and picture the first utterances.
# Without one, use a sentence of real speech in noise, in music and over a telephone.
# Results go to exp/demo, or to $OUT. DATA_DIR is only read.
set -euo pipefail
if [ $# -gt 1 ] || { [ $# -eq 1 ] && [ ! -f "$1/wav.scp" ]; }; then
  echo "Usage: $0 [DATA_DIR]; a Kaldi data directory has a wav.scp, and may have segments" >&2
  exit 1
fi
# shellcheck source=egs/venv.sh
. "$(dirname "$0")/../venv.sh"
use_venv plot

out=${OUT:-exp/demo}
mkdir -p "$out"
out=$(cd "$out" && pwd)
data=${1:-$out/data}
export PYTHONPATH=$root
[ $# -eq 1 ] || python "$root/egs/demo/degrade.py" "$data"

input=(--channel=0 "scp,p:$data/wav.scp")
[ ! -f "$data/segments" ] || input+=("--segments=$data/segments")
fbank=(--num-mel-bins=64 --allow-downsample --allow-upsample)

# The main job: features for a Kaldi model, and audio for any other recogniser.
compute-robust-feats --feature-type=fbank "${fbank[@]}" "${input[@]}" "ark,scp:$out/feats.ark,$out/feats.scp"
wav-enhance "${input[@]}" "ark,scp:$out/enhanced.ark,$out/enhanced.scp"

python "$root/egs/demo/report.py" "$data" "$out" ${1:+--recorded}
