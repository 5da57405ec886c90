#!/usr/bin/env bash
# Usage: equalize.sh [options] <data-dir> <new-data-dir>
#  e.g.: equalize.sh --target exp/train.heq data/test data/test_heq
# Copy a data directory, with the histograms of its features equalised and with new CMVN statistics.
#   --target <stats>      from compute_stats.sh --type heq  (a Gaussian, which needs retraining)
#   --add-deltas <bool>   equalise deltas too; decode with a model from bypass_cmvn_deltas.sh  (false)
#   --per-speaker <bool>  estimate from each speaker, not each utterance  (true)
#   --opts <options>      more options for apply-heq
#   --compress <bool>     (true)
#   --nj <n>  --cmd <run.pl|slurm.pl ...>  --stage <0|1>
set -euo pipefail
target='' add_deltas=false per_speaker=true opts='' compress=true nj=4 cmd=utils/run.pl stage=0
# shellcheck source=egs/steps/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 2 ] || usage

if [ -n "$target" ]; then
  require "$target"
  opts="--target=$target $opts"
fi
if $per_speaker; then opts="--utt2spk=ark:{data}/utt2spk $opts"; fi
derive_data_dir "$cmd" "$nj" "$stage" "$compress" "$1" feats.scp "$2" \
  "kaldi-robust apply-heq --add-deltas=$add_deltas $opts scp:{data}/feats.scp ark:-"
