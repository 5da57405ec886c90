#!/usr/bin/env bash
# Usage: local/row.sh [--nj <n>] [--cmd <cmd>] [--decode-cmd <cmd>] <row>
# Build and decode one system of conf/rows.tsv, after run.sh has trained exp/tri. exp/rows/<row> links to the result.
set -euo pipefail
nj=1 cmd=run.pl decode_cmd=run.pl
# shellcheck source=egs/an4/local/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 1 ] || usage
row=$1
jobs=(--nj "$nj" --cmd "$cmd")
by_speaker='--utt2spk=ark:{data}/utt2spk'
require exp/tri/graph/.done

# The helpers below name a set of features F, which is data/F/train and data/F/test, and a model M, which is exp/M.
# Those that decode leave their folder in `result`.

# mfcc F OPTION...
mfcc() {
  for part in train test; do
    once "data/$1/$part" local/make_mfcc.sh "${@:2}" "${jobs[@]}" data/$part "data/$1/$part"
  done
}

# feats F PARTS OPTION...
feats() {
  for part in $2; do robust/make_feats.sh "${jobs[@]}" "${@:3}" "data/$part" "data/$1/$part"; done
}

# filter FROM F PARTS FILTER
filter() {
  for part in $3; do robust/filter_feats.sh "${jobs[@]}" "$4" "data/$1/$part" "data/$2/$part"; done
}

# train F M [OPTION...]
train() {
  local/train_and_decode.sh "${jobs[@]}" "${@:3}" "data/$1/train" "exp/$2"
}

# score F M [GRAPH]
score() {
  decode "$decode_cmd" "$nj" "${3:-exp/$2/graph}" "data/$1/test" "exp/$2/decode_$1"
  result="exp/$2/decode_$1"
}

# score_ready F: 39 normalised dimensions, straight into the unchanged MFCC model.
score_ready() {
  once exp/tri_ready robust/bypass_cmvn_deltas.sh exp/tri exp/tri_ready
  score "$1" tri_ready exp/tri/graph
}

# adapt F M [GRAPH]: fMLLR, from the first pass exp/M/decode_F.
adapt() {
  local first=exp/$2/decode_$1
  once "${first}_fmllr" steps/decode_fmllr.sh --config conf/decode.config --cmd "$decode_cmd" \
    --nj "$(cat "$first/num_jobs")" --si-dir "$first" "${3:-exp/$2/graph}" "data/$1/test" "${first}_fmllr"
  result="${first}_fmllr"
}

# train_sat F: LDA+MLLT, then speaker adaptive training, as exp/sat_F.
train_sat() {
  local common=(--config conf/train.config --cmd "$cmd" 400 3000 "data/$1/train" data/lang)
  once "exp/lda_$1" steps/train_lda_mllt.sh --splice-opts '--left-context=3 --right-context=3' "${common[@]}" \
    exp/tri "exp/lda_$1"
  once "exp/sat_$1" steps/train_sat.sh "${common[@]}" "exp/lda_$1" "exp/sat_$1"
  once "exp/sat_$1/graph" utils/mkgraph.sh data/lang "exp/sat_$1" "exp/sat_$1/graph"
}

# score_sat F M
score_sat() {
  decode "$decode_cmd" "$nj" "exp/$2/graph" "data/$1/test" "exp/$2/decode_$1" --model "exp/$2/final.alimdl"
  adapt "$1" "$2"
}

clean_model() {
  mkdir -p "$1"
  $cmd "$1/log/est.log" est-clean-model --config=conf/mfcc.conf --spk2utt=ark:data/train/spk2utt \
    scp:data/train/wav.scp "$1/clean.model"
}

# robust_feats F PARTS [OPTION]
robust_feats() {
  once exp/clean clean_model exp/clean data/train conf/mfcc.conf
  feats "$1" "$2" --type robust --opts "--clean-model=exp/clean/clean.model ${3:-}"
}

heq_gauss() {
  for part in train test; do
    robust/equalize.sh "${jobs[@]}" --add-deltas true data/mfcc/$part data/heq_gauss/$part
  done
}

pca() {
  mkdir -p "$1"
  $cmd "$1/log/est.log" est-heq-pca "scp:$2/feats.scp" "$1/pca.mat"
}

silence_stats() {
  mkdir -p "$1"
  $cmd "$1/log/est.log" gmm-silence-stats --silence-phones="$(cat data/lang/phones/silence.csl)" \
    "$2/final.mdl" "$1/silence.stats"
}

# retrain F [OPTION...]
retrain() {
  train "$1" "tri_$1" "${@:2}"
  score "$1" "tri_$1"
}

# normalized_poles FORM: angle, radius, both, off-axis or chain, perhaps followed by -paper.
normalized_poles() {
  local mode=${1%-paper} suffix='' scope=$by_speaker options='--clean-stats=exp/stats/train.pole'
  if [ "$mode" != "$1" ]; then
    suffix=-paper options+=' --angle-weight=1 --angle-frames=all --min-contrast=0 --invalid-poles=repeat'
    [ "$mode" != off-axis ] || scope=''
  fi
  feats mlpcc train --type mlpcc
  train mlpcc tri_mlpcc
  robust/compute_stats.sh "${jobs[@]}" --type pole data/train exp/stats/train.pole
  # Off-axis evaluation is for the test speech alone, so it uses the model of what comes before it.
  local map=${mode/chain/both} trained=mlpcc
  options+=" --normalize=$map $scope"
  if [ "$map" != off-axis ]; then
    trained=mlpcc-$map$suffix
    feats "$trained" train --type mlpcc --opts "$options"
    train "$trained" "tri_$trained" --first exp/tri_mlpcc_first --first-data data/mlpcc/train
  fi
  [ "$mode" != chain ] || options+=' --then-off-axis'
  feats "mlpcc-$1" test --type mlpcc --opts "$options"
  score "mlpcc-$1" "tri_$trained"
}

# two_passes WARP_TYPE
two_passes() {
  score mfcc tri
  robust/decode_warped.sh --config conf/decode.config --nj "$nj" --cmd "$decode_cmd" --warp-type "$1" \
    --first-pass "$result" exp/tri/graph data/mfcc/test "exp/tri/decode_warp-$1"
  result="exp/tri/decode_warp-$1"
}

# shellcheck source=egs/an4/local/nnet3_rows.sh
. local/nnet3_rows.sh

case $row in
  nnet3*) nnet3_row "$row" ;;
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
  heq-gauss)
    heq_gauss
    retrain heq_gauss --cmvn none --deltas false
    ;;
  heq-pca)
    heq_gauss
    once exp/pca pca exp/pca data/heq_gauss/train
    filter heq_gauss heq_pca 'train test' 'transform-feats exp/pca/pca.mat'
    retrain heq_pca --cmvn none --deltas false
    ;;
  rasta)
    filter mfcc rasta 'train test' apply-rasta
    retrain rasta --cmvn none
    ;;
  channel-eq)
    train mfcc tri_raw --cmvn none
    once exp/silence silence_stats exp/silence exp/tri_raw
    filter mfcc channel_eq test "apply-channel-eq $by_speaker exp/silence/silence.stats"
    score channel_eq tri_raw
    ;;
  ppdn-batch | ppdn-online)
    robust/compute_stats.sh "${jobs[@]}" --type ppdn data/train exp/stats/train.ppdn
    feats "$row" test --opts "--ppdn=${row#ppdn-} --ppdn-clean-stats=exp/stats/train.ppdn"
    score "$row" tri
    ;;
  mlpcc)
    feats mlpcc 'train test' --type mlpcc
    retrain mlpcc
    ;;
  mlpcc-*) normalized_poles "${row#mlpcc-}" ;;
  warp-*) two_passes "${row#warp-}" ;;
  pncc)
    feats pncc 'train test' --type pncc
    retrain pncc
    ;;
  pncc-spafe)
    for part in train test; do
      derive_data_dir "$cmd" "$nj" 0 true data/$part wav.scp data/spafe/$part 'local/spafe_pncc.py {data}/wav.scp'
    done
    retrain spafe
    ;;
  fmllr)
    score mfcc tri
    adapt mfcc tri
    ;;
  sat)
    train_sat mfcc
    score_sat mfcc sat_mfcc
    ;;
  robust13 | robust13-fmllr)
    robust_feats robust13 test
    score robust13 tri
    [ "$row" = robust13 ] || adapt robust13 tri
    ;;
  robust39 | robust39-fmllr)
    robust_feats robust39 test --add-deltas
    score_ready robust39
    [ "$row" = robust39 ] || adapt robust39 tri_ready exp/tri/graph
    ;;
  robust13-sat)
    robust_feats robust13 test
    train_sat mfcc
    score_sat robust13 sat_mfcc
    ;;
  robust13-sat-own)
    robust_feats robust13 'train test'
    train_sat robust13
    score_sat robust13 sat_robust13
    ;;
  *) die "unknown row $row; see conf/rows.tsv" ;;
esac
mkdir -p exp/rows
ln -sfn "../${result#exp/}" "exp/rows/$row"
