#!/usr/bin/env bash
# Usage: egs/demo/methods.sh OUT_DIR
# Run each method on OUT_DIR/data, which synthesise.py wrote, and leave its features in OUT_DIR/methods/NAME.ark.
# Clean statistics come from the training voices alone. Training and test speech then take the same path.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "${1:?give the folder that holds data/}/methods"
cd "$1/methods"

all=scp:../data/wav.scp
train=scp:../data/train.scp
utt2spk=--utt2spk=ark:../data/utt2spk

mfcc() {
  compute-mfcc-feats --use-energy=false "$train" ark:train.ark
  compute-mfcc-feats --use-energy=false "$all" ark:mfcc.ark
}

heq() {
  apply-heq "$utt2spk" ark:mfcc.ark ark:heq.ark
}

channel() {
  compute-silence-stats ark:train.ark silence.stats
  apply-channel-eq "$utt2spk" silence.stats ark:mfcc.ark ark:channel.ark
}

ppdn() {
  compute-ppdn-stats "$train" ppdn.stats
  apply-ppdn --clean-stats=ppdn.stats "$all" ark:- | compute-mfcc-feats --use-energy=false ark:- ark:ppdn.ark
}

poles() {
  compute-mlpcc-feats "$all" ark:mlpcc.ark
  compute-pole-stats "$train" poles.stats
  compute-mlpcc-feats --normalize=both --clean-stats=poles.stats "$utt2spk" "$all" ark:poles.ark
}

warp() {
  python "$here/make_ubm.py" train.ark ../data/vowels.ctm >final.dubm
  gmm-global-est-warp --use-energy=false --delta-order=0 --spk2utt=ark:../data/spk2utt final.dubm "$all" ark,t:warps
  compute-mfcc-feats --use-energy=false --warp-type=bpt --warp-map=ark:warps "$utt2spk" "$all" ark:warp.ark
}

# Runs the named functions side by side, each with a log. As jobs they keep `set -e`, which a tested call would lose.
run() {
  local name jobs=() status=0
  for name; do
    (set -x; "$name") 2>"$name.log" &
    jobs+=($!)
  done
  for name; do
    if ! wait "${jobs[0]}"; then
      echo "The step '$name' failed; $PWD/$name.log ends:" >&2
      tail -n 5 "$name.log" >&2
      status=1
    fi
    jobs=("${jobs[@]:1}")
  done
  return $status
}

run mfcc
run heq channel ppdn poles warp
