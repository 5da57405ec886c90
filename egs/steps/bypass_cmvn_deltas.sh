#!/usr/bin/env bash
# Usage: bypass_cmvn_deltas.sh <model-dir> <new-model-dir>
#  e.g.: bypass_cmvn_deltas.sh exp/tri1 exp/tri1_ready
# Copy a model that was trained with deltas, so that Kaldi's scripts give it features as they are, without apply-cmvn
# and add-deltas. That suits the output of --add-deltas. The model's graphs serve the copy too.
set -euo pipefail
# shellcheck source=egs/steps/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 2 ] || usage
source=$1 dest=$2

require "$source/final.mdl" "$source/tree"
[ ! -f "$source/final.mat" ] || die "$source splices frames and takes no deltas; give it features without --add-deltas"
[ ! "$source" -ef "$dest" ] || die "the output must be another folder than $source"
claim "$dest"
new=$dest/.jobs/new
new_stage "$new"
for file in final.mdl final.alimdl final.occs tree phones.txt; do
  [ ! -f "$source/$file" ] || cp -p "$source/$file" "$new"
done
echo --norm-means=false >"$new/cmvn_opts"
echo --delta-order=0 >"$new/delta_opts"
ledger publish -- "$dest" model "" "$new"
