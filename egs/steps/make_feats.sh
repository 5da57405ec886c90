#!/usr/bin/env bash
# Usage: make_feats.sh [options] <data-dir> <new-data-dir>
#  e.g.: make_feats.sh --type robust --opts --clean-model=exp/clean.model data/test data/test_robust
# Copy a data directory, with features computed from its audio and with their CMVN statistics.
#   --type <name>         mfcc, fbank, plp, spectrogram, mlpcc, dctc, pncc or robust  (mfcc)
#   --feat-config <file>  the program's --config  (conf/<type>.conf if it exists; for robust, else conf/mfcc.conf)
#   --opts <options>      more options for the program; {data} stands for a job's part of the data directory
#   --per-speaker <bool>  for robust: estimate from each speaker, not each utterance  (true)
#   --compress <bool>     (true)
#   --nj <n>  --cmd <run.pl|slurm.pl ...>  --stage <0|1>
set -euo pipefail
type=mfcc feat_config='' opts='' per_speaker=true compress=true nj=4 cmd=utils/run.pl stage=0
# shellcheck source=egs/steps/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 2 ] || usage
data=$1

case $type in
  mfcc | fbank | plp)
    if [ -f "$data/spk2warp" ]; then
      opts="--vtln-map=ark:$data/spk2warp --utt2spk=ark:{data}/utt2spk $opts"
    elif [ -f "$data/utt2warp" ]; then
      opts="--vtln-map=ark:$data/utt2warp $opts"
    fi
    ;;
  robust)
    if $per_speaker; then opts="--spk2utt=ark:{data}/spk2utt $opts"; fi
    if [ -z "$feat_config" ] && [ ! -f conf/robust.conf ] && [ -f conf/mfcc.conf ]; then feat_config=conf/mfcc.conf; fi
    ;;
  spectrogram | mlpcc | dctc | pncc) ;;
  *) die "unknown --type $type; choose mfcc, fbank, plp, spectrogram, mlpcc, dctc, pncc or robust" ;;
esac
if [ -z "$feat_config" ] && [ -f "conf/$type.conf" ]; then feat_config=conf/$type.conf; fi
if [ -n "$feat_config" ]; then
  require "$feat_config"
  opts="--config=$feat_config $opts"
fi

# The last mention counts, and the command line beats every config.
read -ra words <<<"$opts"
frame_shift=$(
  {
    for word in ${words[@]+"${words[@]}"}; do
      if [[ $word = --config=* && -f ${word#*=} ]]; then sed 's/#.*//' "${word#*=}" && echo; fi
    done
    printf '%s\n' ${words[@]+"${words[@]}"}
  } | tr -d "\"' \t\r" | awk -F= 'BEGIN { ms = 10 } $1 ~ /--frame[-_]shift$/ { ms = $2 } END { print ms / 1000 }'
)

derive_data_dir "$cmd" "$nj" "$stage" "$compress" "$data" wav.scp "$2" \
  "kaldi-robust compute-$type-feats $opts $(audio_words "$data") ark:-"
