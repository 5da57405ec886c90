#!/usr/bin/env bash
# Usage: enhance.sh [options] <data-dir> <new-data-dir>
#  e.g.: enhance.sh --cmd slurm.pl --nj 20 --opts --beamform data/test data/test_enhanced
# Copy a data directory, with audio that has been through wav-enhance. A rerun does only what is missing.
#   --opts <options>  more options for wav-enhance
#   --nj <n>  --cmd <run.pl|slurm.pl ...>
set -euo pipefail
opts='' nj=4 cmd=utils/run.pl
# shellcheck source=egs/steps/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 2 ] || usage
data=$1 dest=$2

[ ! "$data" -ef "$dest" ] || die "the output must be another folder than $data"
validate_source "$data" wav.scp
claim "$dest"
[[ $data$(cd "$dest" && pwd) != *[[:space:]]* ]] || die "Kaldi's scripts cannot take paths with spaces: $data, $dest"

# Jobs take whole recordings, so each stands for a speaker here.
recordings=$dest/.recordings
if ! cmp -s "$data/wav.scp" "$recordings/wav.scp"; then
  mkdir -p "$recordings"
  awk '{ print $1, $1 }' "$data/wav.scp" | tee "$recordings/spk2utt" >"$recordings/utt2spk"
  cat "$data/wav.scp" >"$recordings/wav.scp"
fi
# Every job runs, and wav-enhance finds what is missing. It keeps the earlier audio until the new lists are in place.
work=$dest/.jobs new=$dest/.jobs/new
pipeline="kaldi-robust wav-enhance $opts --keep-earlier --data-dir {data} $dest/parts/{job}"
recipe=$(recipe_for "$recordings" wav.scp "$pipeline")
rm -f "$work"/done.*
run_jobs "$cmd" "$nj" "$recordings" "$work" "$dest/log/enhance" "$recipe" "$pipeline"

new_stage "$new"
copy_lists "$data" "$new"
for n in $(seq ${#parts[@]}); do cat "$dest/parts/$n/wav.scp"; done | sort >"$new/wav.scp"
made=$(wc -l <"$new/wav.scp") wanted=$(wc -l <"$data/wav.scp")
if ((made < wanted)); then
  echo "$0: leaving out $((wanted - made)) recordings; see the warnings in $dest/log/enhance.*.log" >&2
  utils/fix_data_dir.sh "$new"
fi
drop_splits "$dest"
ledger publish -- "$dest" audio "$recipe" "$new"
if ((made == wanted)); then
  for n in $(seq ${#parts[@]}); do ledger tidy -- "$dest/parts/$n"; done
fi
echo "$0: enhanced $((made)) recordings in $dest"
