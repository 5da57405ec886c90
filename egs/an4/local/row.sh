#!/usr/bin/env bash
# Usage: local/row.sh [--nj <n>] [--cmd <cmd>] [--decode-cmd <cmd>] <row>
# Build and decode one system of conf/rows.tsv, after run.sh has trained exp/tri. exp/rows/<row> links to the result.
set -euo pipefail
nj=1 cmd=run.pl decode_cmd=run.pl
# shellcheck source=egs/an4/local/common.sh
. local/common.sh
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 1 ] || usage
row=$1
jobs=(--nj "$nj" --cmd "$cmd")
require exp/tri/graph/.done

# The helpers below name a set of features F, which is data/F/train and data/F/test, and a model M, which is exp/M.

# mfcc F OPTION...
mfcc() {
  for part in train test; do
    once "data/$1/$part" local/make_mfcc.sh "${@:2}" "${jobs[@]}" data/$part "data/$1/$part"
  done
}

# train F M [OPTION...]
train() {
  local/train_and_decode.sh "${jobs[@]}" "${@:3}" "data/$1/train" "exp/$2"
}

# publish DECODE_DIR
publish() {
  mkdir -p exp/rows
  ln -sfn "../${1#exp/}" "exp/rows/$row"
}

# score F M [GRAPH]
score() {
  decode "$decode_cmd" "$nj" "${3:-exp/$2/graph}" "data/$1/test" "exp/$2/decode_$1"
  publish "exp/$2/decode_$1"
}

# score_ready F: 39 normalised dimensions, straight into the unchanged MFCC model.
score_ready() {
  once exp/tri_ready robust/bypass_cmvn_deltas.sh exp/tri exp/tri_ready
  score "$1" tri_ready exp/tri/graph
}

# retrain F [OPTION...]
retrain() {
  train "$1" "tri_$1" "${@:2}"
  score "$1" "tri_$1"
}

case $row in
  mono)
    once exp/tri_mono/graph utils/mkgraph.sh data/lang exp/tri_mono exp/tri_mono/graph
    score mfcc tri_mono
    ;;
  cmn) score mfcc tri ;;
  cmn-kaldi)
    mfcc kaldi --extractors kaldi
    retrain kaldi --flat-start true
    ;;
  cmn-seed?)
    seed=${row#cmn-}
    config=$(cat conf/mfcc.conf && echo "--seed=${seed#seed}")
    [ "$(cat "exp/$seed.conf" 2>/dev/null)" = "$config" ] || echo "$config" >"exp/$seed.conf"
    mfcc "$seed" --mfcc-config "exp/$seed.conf"
    retrain "$seed" --flat-start true
    ;;
  cmvn)
    mfcc kaldi --extractors kaldi
    train kaldi tri_cmvn --cmvn variance
    score kaldi tri_cmvn
    ;;
  raw)
    train mfcc tri_raw --cmvn none
    score mfcc tri_raw
    ;;
  heq13)
    robust/compute_stats.sh "${jobs[@]}" --opts --subtract-mean data/mfcc/train exp/stats/train13.heq
    robust/equalize.sh "${jobs[@]}" --target exp/stats/train13.heq data/mfcc/test data/heq13/test
    score heq13 tri
    ;;
  heq39)
    robust/compute_stats.sh "${jobs[@]}" --opts '--subtract-mean --add-deltas' data/mfcc/train exp/stats/train39.heq
    robust/equalize.sh "${jobs[@]}" --target exp/stats/train39.heq --add-deltas true data/mfcc/test data/heq39/test
    score_ready heq39
    ;;
  *) die "unknown row $row; see conf/rows.tsv" ;;
esac
