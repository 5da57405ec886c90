#!/usr/bin/env bash
# Usage: egs/demo/run.sh [DATA_DIR]
# Turn a Kaldi data directory into MFCCs with deltas, equalised by speaker.
# Without one, synthesise vowels, and also show what each method buys under each mismatch.
# Results go to exp/demo, or to $OUT. DATA_DIR is only read.
set -euo pipefail
if [ $# -gt 1 ] || { [ $# -eq 1 ] && [ ! -f "$1/wav.scp" ]; }; then
  echo "Usage: $0 [DATA_DIR]; a Kaldi data directory has a wav.scp, and may have utt2spk and segments" >&2
  exit 1
fi
# shellcheck source=egs/venv.sh
. "$(dirname "$0")/../venv.sh"
use_venv plot

out=${OUT:-exp/demo}
mkdir -p "$out"
out=$(cd "$out" && pwd)
data=${1:-$out/data}
if [ $# -eq 0 ]; then
  echo "Synthesising vowels and running five methods; a first run also compiles their kernels" >&2
  python "$root/egs/demo/synthesise.py" "$data"
  "$root/egs/demo/methods.sh" "$out"
fi

mfcc=(--use-energy=false --allow-downsample --allow-upsample)
heq=(--add-deltas)
[ ! -f "$data/segments" ] || mfcc+=("--segments=$data/segments")
[ ! -f "$data/utt2spk" ] || heq+=("--utt2spk=ark:$data/utt2spk")

compute-mfcc-feats "${mfcc[@]}" "scp,p:$data/wav.scp" ark:- |
  apply-heq "${heq[@]}" ark:- "ark,scp:$out/feats.ark,$out/feats.scp"
[ $# -eq 1 ] || python "$root/egs/demo/report.py" "$out"
echo "Equalised features of $(wc -l <"$out/feats.scp") utterances: $out/feats.scp"
