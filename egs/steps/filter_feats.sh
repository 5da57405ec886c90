#!/usr/bin/env bash
# Usage: filter_feats.sh [options] <filter> <data-dir> <new-data-dir>
#  e.g.: filter_feats.sh apply-rasta data/test data/test_rasta
#        filter_feats.sh 'apply-channel-eq --utt2spk=ark:{data}/utt2spk exp/tri/silence.stats' data/test data/test_eq
# Copy a data directory, with its features passed through a program and with new CMVN statistics.
# The filter gets an rspecifier and a wspecifier as its last arguments. {data} is a job's part of the data directory.
#   --compress <bool>  (true)
#   --nj <n>  --cmd <run.pl|slurm.pl ...>  --stage <0|1>
set -euo pipefail
compress=true nj=4 cmd=utils/run.pl stage=0
# shellcheck source=egs/steps/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 3 ] || usage

derive_data_dir "$cmd" "$nj" "$stage" "$compress" "$2" feats.scp "$3" "$1 scp:{data}/feats.scp ark:-"
