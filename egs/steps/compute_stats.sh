#!/usr/bin/env bash
# Usage: compute_stats.sh [options] <data-dir> <stats-file>
#  e.g.: compute_stats.sh --type heq --opts '--subtract-mean --add-deltas' data/train exp/train.heq
# Accumulate statistics in parallel and merge them into one file. Logs go to log/ beside it.
#   --type <name>     heq (of the features), ppdn or pole (of the audio)  (heq)
#   --opts <options>  more options for compute-<type>-stats
#   --nj <n>  --cmd <run.pl|slurm.pl ...>  --stage <0|1>
set -euo pipefail
type=heq opts='' nj=4 cmd=utils/run.pl stage=0
# shellcheck source=egs/steps/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 2 ] || usage
data=$1 stats=$2

# Jobs write an entry for each speaker, never a sum, so the merge is the same for any --nj.
case $type in
  heq) needed=feats.scp input='scp:{data}/feats.scp' ;;
  ppdn | pole) needed=wav.scp input=$(audio_words "$data") ;;
  *) die "unknown --type $type; choose heq, ppdn or pole" ;;
esac
pipeline="kaldi-robust compute-$type-stats $opts --spk2utt=ark:{data}/spk2utt $input ark:{data}/stats.ark"
folder=$(dirname "$stats") name=$(basename "$stats")
work=$folder/.$name.jobs log=$folder/log/$name
recipe=$(recipe_for "$data" "$needed" "$pipeline")
if [ "$(ledger is-current -- "$folder" "stats $name" "$recipe")" = yes ]; then
  echo "$0: $stats is up to date"
  exit 0
fi

validate_source "$data" "$needed"
if [ "$stage" -gt 0 ]; then
  nj=$(planned_jobs "$work" "$recipe")
  cmd=true
fi
run_jobs "$cmd" "$nj" "$data" "$work" "$log" "$recipe" "$pipeline"
tables=("${parts[@]/%//stats.ark}")
new_stage "$work/new"
kaldi-robust merge-robust-stats "$work/new/$name" "${tables[@]/#/ark:}" 2>"$log.merge.log" ||
  die "merging failed; see $log.merge.log"
ledger publish -- "$folder" "stats $name" "$recipe" "$work/new"
echo "$0: wrote $stats"
