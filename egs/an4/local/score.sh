#!/usr/bin/env bash
# Usage: local/score.sh [--cmd <cmd>] [--lmwt <weight>] <data-dir> <graph-dir> <decode-dir>
# Write the best paths to hyp.txt and their word error rate to wer. Kaldi's decoding scripts call this.
# One weight serves every system and condition, so nothing is tuned on the test set.
set -euo pipefail
cmd=run.pl lmwt=16
# shellcheck source=egs/an4/local/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 3 ] || usage
data=$1 graph=$2 dir=$3

$cmd "$dir/log/best_path.log" \
  lattice-best-path --lm-scale="$lmwt" "ark:gunzip -c $dir/lat.*.gz |" "ark,t:$dir/best_path.int"
utils/int2sym.pl -f 2- "$graph/words.txt" "$dir/best_path.int" | sort >"$dir/hyp.txt"
compute-wer --print-args=false --text --mode=all "ark:$data/text" "ark:$dir/hyp.txt" >"$dir/wer"
