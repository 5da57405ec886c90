#!/usr/bin/env bash
# Usage: egs/training/statistics/clean_models.sh AN4_TRAIN_DIR
# Write the built-in clean models, from the training set of Carnegie Mellon University's AN4.
# Those in the package have version 1, and --clean-model=builtin promises their features. This writes the present version.
set -euo pipefail
data=${1:?give the Kaldi data directory of the AN4 training set}
root=$(dirname "$0")/../../..
for rate in 16000 8000; do
  "$root/bin/est-clean-model" --use-energy=false --sample-frequency=$rate --allow-downsample \
    "--spk2utt=ark:$data/spk2utt" "scp:$data/wav.scp" "$root/kaldi_robust/methods/robust/data/clean-$rate.stats"
done
