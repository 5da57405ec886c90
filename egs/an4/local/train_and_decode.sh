#!/usr/bin/env bash
# Usage: local/train_and_decode.sh [options] <train-data> <model-dir> [<test-data>...]
# Train a triphone system on a data directory's features, decode each test set, and print its word error rate.
# It starts from another system's alignments if their frames fit these features. Otherwise it first trains
# <model-dir>_mono and the triphones <model-dir>_first.
#   --cmvn <none|mean|variance>  what is normalised by speaker  (mean)
#   --deltas <bool>              false for features that have them already  (true)
#   --first <model-dir>          that other system  (exp/tri_first)
#   --first-data <data-dir>      and what it was trained on  (data/mfcc/train)
#   --flat-start <bool>          train those two in any case  (false)
#   --nj <n>  --cmd <run.pl|slurm.pl ...>
set -euo pipefail
cmvn=mean deltas=true first=exp/tri_first first_data=data/mfcc/train flat_start=false nj=1 cmd=run.pl
# shellcheck source=egs/an4/local/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -ge 2 ] || usage
train=$1 dir=$2
shift 2
require data/lang/G.fst "$train/feats.scp" "$train/cmvn.scp"

case $cmvn in
  none) front=(--cmvn-opts --norm-means=false) ;;
  mean) front=(--cmvn-opts --norm-vars=false) ;;
  variance) front=(--cmvn-opts --norm-vars=true) ;;
  *) die "unknown --cmvn $cmvn; choose none, mean or variance" ;;
esac
$deltas || front+=(--delta-opts --delta-order=0)

triphones() {
  once "$2" steps/train_deltas.sh --config conf/train.config --cmd "$cmd" "${front[@]}" \
    400 3000 "$train" data/lang "$1" "$2"
}

if $flat_start || [ ! -f "$first/.done" ] || ! cmp -s "$train/utt2num_frames" "$first_data/utt2num_frames"; then
  first=${dir}_first
  once "${dir}_mono" steps/train_mono.sh --config conf/mono.config --cmd "$cmd" --nj "$nj" "${front[@]}" \
    "$train" data/lang "${dir}_mono"
  triphones "${dir}_mono" "$first"
fi
triphones "$first" "$dir"
once "$dir/graph" utils/mkgraph.sh data/lang "$dir" "$dir/graph"
for data; do
  name=${data#data/}
  decode "$cmd" "$nj" "$dir/graph" "$data" "$dir/decode_${name//\//_}"
  echo "$data $(head -n 1 "$dir/decode_${name//\//_}/wer")"
done
