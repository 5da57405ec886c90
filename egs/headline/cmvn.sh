#!/usr/bin/env bash
# Usage: cmvn.sh MFCC_CONFIG TRAIN_DIR TEST_DIR ARCHIVE
# Mean and variance normalisation with no retraining: each test speaker gets the training set's mean, and the variance
# that a training speaker has. This is a step of run.sh, which gives it the AN4 recipe's data directories. The training
# set must have features and cmvn.scp. It needs Kaldi's programs on PATH.
set -euo pipefail
help_message=$(sed -n '2,/^[^#]/s/^# //p' "$0")
if [ "${1:-}" = --help ]; then echo "$help_message" && exit 0; fi
if [ $# -ne 4 ]; then echo "$help_message" >&2 && exit 1; fi
config=$1 train=$2 test=$3 archive=$4
tmp=$(mktemp -d)
trap 'rm -r "$tmp"' EXIT

matrix-sum "scp:$train/cmvn.scp" "$tmp/all"
apply-cmvn "--utt2spk=ark:$train/utt2spk" "scp:$train/cmvn.scp" "scp:$train/feats.scp" ark:- |
  apply-cmvn --reverse "$tmp/all" ark:- ark:- | compute-cmvn-stats ark:- "$tmp/typical"

compute-mfcc-feats "--config=$config" "scp:$test/wav.scp" "ark,scp:$tmp/feats.ark,$tmp/feats.scp"
compute-cmvn-stats "--spk2utt=ark:$test/spk2utt" "scp:$tmp/feats.scp" "ark:$tmp/cmvn"
apply-cmvn --norm-vars "--utt2spk=ark:$test/utt2spk" "ark:$tmp/cmvn" "scp:$tmp/feats.scp" ark:- |
  apply-cmvn --norm-vars --reverse "$tmp/typical" ark:- "ark:$archive"
