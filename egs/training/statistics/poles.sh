#!/usr/bin/env bash
# Usage: egs/training/statistics/poles.sh WAV_SCP
# Replace this checkout's built-in pole statistics. It needs no further package.
# The ones that ship come from the training set of Carnegie Mellon University's AN4, from github.com/cmusphinx/an4:
#   egs/an4/local/prepare_data.py /path/to/an4 data/an4
#   egs/training/statistics/poles.sh data/an4/train/wav.scp
set -euo pipefail
help_message=$(sed -n '2,/^[^#]/s/^# //p' "$0")
if [ "${1:-}" = --help ]; then echo "$help_message" && exit 0; fi
if [ $# -ne 1 ]; then echo "$help_message" >&2 && exit 1; fi
root=$(dirname "$0")/../../..

for rate in 8000 16000; do
  "$root/bin/compute-pole-stats" --sample-frequency=$rate --allow-downsample "scp:$1" \
    "$root/kaldi_robust/papers/poles/data/poles-$rate.stats"
done
