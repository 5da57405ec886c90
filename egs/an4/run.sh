#!/usr/bin/env bash
# Usage: run.sh [options] [<an4-folder>]
# Train on clean AN4, decode its test set in noise and over channels, and write a table of word error rates.
# The folder is Carnegie Mellon University's AN4, with etc/ and wav/, as at https://github.com/cmusphinx/an4.
# Without a folder, AN4 is downloaded from that university. A rerun resumes.
# KALDI_ROOT must name a checkout of Kaldi. Unless that is built, Kaldi's programs must be on PATH.
#   --rows <names|all>   which systems, from conf/rows.tsv  ("mono cmn cmvn heq39 robust39")
#   --noises <folder>    recordings to add, in place of generated noises
#   --snrs <dB...>       (10)
#   --channels <folder>  impulse responses, in place of generated channels
#   --sets <dirs>        data directories to decode, in place of all the above conditions
#   --work <folder>      where data/ and exp/ go  (the recipe's folder)
#   --results <file>     (exp/RESULTS.md in the work folder)
#   --url <url>          of AN4 as a tar.gz archive
#   --stage <n>          start at: 0 data, 1 features, 2 training, 3 rows, 4 table
#   --nj <n>  --cmd <run.pl|slurm.pl ...>  (2, and cmd.sh)
set -euo pipefail
rows="mono cmn cmvn heq39 robust39"
noises='' snrs=10 channels='' sets='' results='' stage=0 nj=2
url=http://www.speech.cs.cmu.edu/databases/an4/an4_sphere.tar.gz
recipe=$(cd "$(dirname "$0")" && pwd)
work=$recipe
help_message=$(sed -n '2,/^[^#]/s/^# //p' "$0")

kaldi_scripts=${KALDI_ROOT:-}/egs/wsj/s5
if [ ! -f "$kaldi_scripts/utils/parse_options.sh" ]; then
  if [ "${1:-}" = --help ]; then echo "$help_message" && exit 0; fi
  echo "$0: set KALDI_ROOT to the folder of a checkout of Kaldi, as in: export KALDI_ROOT=~/kaldi (it is '${KALDI_ROOT:-}')" >&2
  exit 1
fi
KALDI_ROOT=$(cd "$KALDI_ROOT" && pwd)
# shellcheck source=egs/an4/cmd.sh
. "$recipe/cmd.sh"
cmd=$train_cmd
# shellcheck source=/dev/null
. "$kaldi_scripts/utils/parse_options.sh"
[ "$cmd" = "$train_cmd" ] || decode_cmd=$cmd
if [ $# -gt 1 ]; then echo "$help_message" >&2 && exit 1; fi

# Paths on the command line are relative to where the user stands.
absolute() { if [[ $1 = /* ]]; then echo "$1"; else echo "$PWD/$1"; fi; }
corpus=${1:+$(absolute "$1")} results=${results:+$(absolute "$results")}
read -ra conditions <<<"--snrs $snrs"
[ -z "$noises" ] || conditions+=(--noises "$(absolute "$noises")")
[ -z "$channels" ] || conditions+=(--channels "$(absolute "$channels")")
[ -z "$sets" ] || conditions+=(--sets)
for folder in $sets; do conditions+=("$(absolute "$folder")"); done
# A file that is added to these folders, changed or removed calls for a new test set.
contents=$(for folder in ${noises:+"$noises"} ${channels:+"$channels"} $sets; do
  cksum "$folder"/* 2>/dev/null || true
done)

# shellcheck source=egs/venv.sh
. "$recipe/../venv.sh"
provide_python

mkdir -p "$work"
cd "$work"
for name in conf local robust path.sh; do [ -e $name ] || ln -sfn "$recipe/$name" $name; done
for name in steps utils; do
  if [ -L $name ] || [ ! -e $name ]; then ln -sfn "$KALDI_ROOT/egs/wsj/s5/$name" $name; fi
done
# shellcheck source=egs/an4/local/common.sh
. local/common.sh
[[ $PWD$corpus != *[[:space:]]* ]] || die "Kaldi's scripts cannot take paths with spaces: $PWD $corpus"

known=$(awk -F '\t' 'NR > 1 { printf "%s ", $1 }' conf/rows.tsv)
[ "$rows" != all ] || rows=$known
for row in $rows; do
  [[ " $known" = *" $row "* ]] || die "unknown row $row; choose from: $known"
done

# test_set CHECKSUM ARGUMENT...: the checksum is only for its recipe.
test_set() { local/make_test_set.py "${@:2}"; }

if [ "$stage" -le 0 ]; then
  if [ -z "$corpus" ]; then
    corpus=$PWD/download/an4
    local/download.sh "$url" "$corpus"
  fi
  once data/corpus local/prepare_data.py "$corpus" data/corpus
  once data/test test_set "$(cksum <<<"$contents")" data/corpus data/test "${conditions[@]}"
  once data/lang local/prepare_lang.sh data/corpus data/lang
  once data/train utils/copy_data_dir.sh data/corpus/train data/train
fi

if [ "$stage" -le 1 ]; then
  for part in train test; do
    once data/mfcc/$part local/make_mfcc.sh --mfcc-config conf/mfcc.conf --cmd "$cmd" --nj "$nj" data/$part data/mfcc/$part
  done
fi

if [ "$stage" -le 2 ]; then
  local/train_and_decode.sh --flat-start true --cmd "$cmd" --nj "$nj" data/mfcc/train exp/tri
fi

if [ "$stage" -le 3 ]; then
  for row in $rows; do
    local/row.sh --cmd "$cmd" --decode-cmd "$decode_cmd" --nj "$nj" "$row"
  done
fi

local/report.py conf/rows.tsv data/test exp/rows "${results:-exp/RESULTS.md}"
