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
rm -rf "$dest"/{wav.scp,feats.scp,cmvn.scp,vad.scp,utt2num_frames} "$dest"/split[0-9]* "$dest"/.jobs/done.*
run_jobs "$cmd" "$nj" "$recordings" "$dest/.jobs" "$dest/log/enhance" \
  "kaldi-robust wav-enhance $opts --data-dir {data} $dest/parts/{job}"

copy_lists "$data" "$dest"
for n in $(seq ${#parts[@]}); do cat "$dest/parts/$n/wav.scp"; done | sort >"$dest/.jobs/all.scp"
made=$(wc -l <"$dest/.jobs/all.scp") wanted=$(wc -l <"$data/wav.scp")
mv "$dest/.jobs/all.scp" "$dest/wav.scp"
if ((made < wanted)); then
  echo "$0: leaving out $((wanted - made)) recordings; see the warnings in $dest/log/enhance.*.log" >&2
  utils/fix_data_dir.sh "$dest"
fi
echo "$0: enhanced $((made)) recordings in $dest"
