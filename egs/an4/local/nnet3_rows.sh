# shellcheck shell=bash
# The neural rows, for local/row.sh, whose helpers and variables they use.
# shellcheck disable=SC2154,SC2034

hires=(--feat-config exp/hires.conf)

# ivectors DATA FOLDER
ivectors() {
  once "$2" steps/online/nnet2/extract_ivectors_online.sh --cmd "$cmd" --nj "$nj" "$1" exp/extractor "$2"
}

# The recipe's own MFCC options at full resolution. The file is left alone while it is current, since stamps watch it.
hires_config() {
  local config
  config=$(cat conf/mfcc.conf && printf '%s\n' --num-mel-bins=40 --num-ceps=40 --high-freq=-400)
  [ "$(cat exp/hires.conf 2>/dev/null)" = "$config" ] || echo "$config" >exp/hires.conf
}

train_nnet3() {
  local threads=(--cmd "$cmd" --nj 1 --num-threads 1)
  hires_config
  feats hires 'train test' "${hires[@]}"
  once exp/ivector_pca steps/online/nnet2/get_pca_transform.sh --cmd "$cmd" --subsample 2 \
    --splice-opts '--left-context=3 --right-context=3' data/hires/train exp/ivector_pca
  once exp/ubm steps/online/nnet2/train_diag_ubm.sh "${threads[@]}" --num-frames 50000 --num-iters 2 \
    data/hires/train 64 exp/ivector_pca exp/ubm
  # Pairs of utterances stand as speakers, so that the model meets many i-vectors.
  once data/hires/pairs utils/data/modify_speaker_info.sh --utts-per-spk-max 2 data/hires/train data/hires/pairs
  once exp/extractor steps/online/nnet2/train_ivector_extractor.sh "${threads[@]}" --num-processes 1 --num-iters 3 \
    --ivector-dim 20 data/hires/pairs exp/ubm exp/extractor
  ivectors data/hires/pairs exp/ivectors/train
  once exp/nnet3 local/train_nnet3.sh --cmd "$cmd" data/hires/train exp/ivectors/train exp/tri exp/nnet3
}

# score_nnet3 F IVECTOR_F: the features F, with i-vectors from the features IVECTOR_F.
score_nnet3() {
  result=exp/nnet3/decode_$1_$2
  ivectors "data/$2/test" "exp/ivectors/$2"
  once "$result" steps/nnet3/decode.sh --cmd "$decode_cmd" --nj "$nj" --beam 10 --lattice-beam 4 --skip-diagnostics true \
    --online-ivector-dir "exp/ivectors/$2" exp/tri/graph "data/$1/test" "$result"
}

# live_decode DATA FOLDER FILTER: Kaldi's online decoder, on the archive of audio that FILTER makes of a wav.scp.
live_decode() {
  mkdir -p "$2"
  $decode_cmd "$2/log/decode.log" online2-wav-nnet3-latgen-faster --config=exp/nnet3_online/conf/online.conf \
    --beam=10 --lattice-beam=4 --acoustic-scale=0.1 exp/nnet3_online/final.mdl exp/tri/graph/HCLG.fst \
    "ark:$1/spk2utt" "ark,s,cs:$3 scp:$1/wav.scp ark:- |" "ark:| gzip -c >$2/lat.1.gz"
  local/score.sh --cmd "$cmd" "$1" exp/tri/graph "$2"
}

# score_live NAME FILTER
score_live() {
  once exp/nnet3_online steps/online/nnet3/prepare_online_decoding.sh --mfcc-config exp/hires.conf \
    data/lang exp/extractor exp/nnet3 exp/nnet3_online
  result=exp/nnet3_online/decode_$1
  once "$result" live_decode data/test "$result" "$2"
}

# ubm_warps FOLDER DATA UBM OPTION...: each speaker's warp, with no first pass.
ubm_warps() {
  $cmd "$1/log/warps.log" gmm-global-est-warp "${@:4}" "--spk2utt=ark:$2/spk2utt" "$3" "scp:$2/wav.scp" "ark,t:$1/warps"
}

# fbank_ubm FOLDER DATA: of mean-normalised features with deltas, which is what the estimator expects by default.
fbank_ubm() {
  local feats="ark:apply-cmvn --utt2spk=ark:$2/utt2spk scp:$2/cmvn.scp scp:$2/feats.scp ark:- | add-deltas ark:- ark:- |"
  $cmd "$1/log/init.log" gmm-global-init-from-feats --num-gauss=64 --num-iters=10 --num-frames=50000 --num-threads=1 \
    "$feats" "$1/final.dubm"
}

# score_warped NAME WARPS: a warp is a curve over frequency, so it serves other features than it was estimated on.
score_warped() {
  feats "hires_$1" test "${hires[@]}" --opts "--warp-type=bpt --warp-map=ark:$2 $by_speaker"
  score_nnet3 "hires_$1" "hires_$1"
}

nnet3_row() {
  train_nnet3
  case $1 in
    nnet3) score_nnet3 hires hires ;;
    nnet3-robust | nnet3-robust-mixed)
      feats hires_robust test --type robust "${hires[@]}"
      if [ "$1" = nnet3-robust ]; then score_nnet3 hires_robust hires_robust; else score_nnet3 hires_robust hires; fi
      ;;
    nnet3-warp)
      two_passes bpt
      score_warped warp "$result.warps/warps"
      ;;
    nnet3-warp-ubm)
      once exp/warps/ubm ubm_warps exp/warps/ubm data/test exp/extractor/final.dubm --config=exp/hires.conf \
        --lda-matrix=exp/extractor/final.mat --left-context=3 --right-context=3
      score_warped warp_ubm exp/warps/ubm/warps
      ;;
    nnet3-warp-fbank)
      feats fbank train --type fbank
      once exp/fbank_ubm fbank_ubm exp/fbank_ubm data/fbank/train
      once exp/warps/fbank ubm_warps exp/warps/fbank data/test exp/fbank_ubm/final.dubm --feature-type=fbank
      score_warped warp_fbank exp/warps/fbank/warps
      ;;
    nnet3-live) score_live plain wav-copy ;;
    nnet3-live-enhance) score_live enhanced 'wav-enhance --online --spk2utt=ark:data/test/spk2utt' ;;
  esac
}
