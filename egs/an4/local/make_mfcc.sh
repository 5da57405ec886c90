#!/usr/bin/env bash
# Usage: local/make_mfcc.sh [--extractors <ours|kaldi>] [--nj <n>] [--cmd <cmd>] <data-dir> <new-data-dir>
# Run Kaldi's steps/make_mfcc.sh on a copy of a data directory, with our compute-mfcc-feats or with Kaldi's.
set -euo pipefail
extractors=ours mfcc_config=conf/mfcc.conf nj=1 cmd=run.pl
# shellcheck source=egs/an4/local/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 2 ] || usage

utils/copy_data_dir.sh "$1" "$2"
EXTRACTORS=$extractors steps/make_mfcc.sh --mfcc-config "$mfcc_config" --nj "$nj" --cmd "$cmd" "$2"
steps/compute_cmvn_stats.sh "$2"
utils/validate_data_dir.sh "$2"
