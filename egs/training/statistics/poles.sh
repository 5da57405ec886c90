#!/usr/bin/env bash
# Writes the built-in pole statistics from the training set of Carnegie Mellon University's AN4.
set -euo pipefail

if [ $# -ne 1 ]; then
  echo "Usage: $0 AN4_TRAIN_WAV_SCP" >&2
  exit 1
fi
root=$(dirname "$0")/../../..

for rate in 8000 16000; do
  "$root/bin/compute-pole-stats" --sample-frequency=$rate --allow-downsample "scp:$1" \
    "$root/kaldi_robust/papers/poles/data/poles-$rate.stats"
done
