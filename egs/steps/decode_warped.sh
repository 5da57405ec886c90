#!/usr/bin/env bash
# Usage: decode_warped.sh [options] <graph-dir> <data-dir> <decode-dir>
#  e.g.: decode_warped.sh --warp-type blt exp/tri1/graph data/test exp/tri1/decode_test_blt
# Decode, estimate each speaker's frequency warp from the result, and decode the warped features.
# As for steps/decode.sh, the model is in the folder above <decode-dir>. Beside it go <decode-dir>.first (the first
# pass), <decode-dir>.warps/warps (for --warp-map) and <decode-dir>.data (the warped data directory).
#   --warp-type <name>    bpt, blt, linear, eide or kaldi  (bpt)
#   --type <name>         the model's features: mfcc, fbank or plp  (mfcc)
#   --feat-config <file>  that the model was trained with; --mfcc-config is the same  (conf/<type>.conf)
#   --first-pass <dir>    a finished decoding of <data-dir>, in place of a new one
#   --warp-opts <options> more options for gmm-est-warp
#   --stage <n>           0 first pass, 1 warps, 2 features, 3 second pass
#   --nj <n>  --cmd <run.pl|slurm.pl ...>
#   --config, --acwt, --beam, --lattice-beam, --max-active, --skip-scoring, --scoring-opts: as for steps/decode.sh
set -euo pipefail
warp_type=bpt type=mfcc feat_config='' mfcc_config='' first_pass='' warp_opts='' stage=0 nj=4 cmd=utils/run.pl
acwt=0.083333 beam=13.0 lattice_beam=6.0 max_active=7000 skip_scoring=false scoring_opts=''
# shellcheck source=egs/steps/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 3 ] || usage
graph=$1 data=$2 dir=${3%/}
model=$(dirname "$dir")
[[ " mfcc fbank plp " = *" $type "* ]] || die "--type $type has no mel filters to warp; choose mfcc, fbank or plp"
feat_config=${feat_config:-${mfcc_config:-conf/$type.conf}}

require "$graph/HCLG.fst" "$model/final.mdl" "$feat_config" "$data/feats.scp"
validate_source "$data" wav.scp
[[ " bpt blt linear eide kaldi " = *" $warp_type "* ]] ||
  die "unknown --warp-type $warp_type; choose bpt, blt, linear, eide or kaldi"
if [ -f "$data/spk2warp" ] || [ -f "$data/utt2warp" ]; then
  die "$data is warped already; use a copy without spk2warp and utt2warp"
fi
[ ! -f "$model/final.alimdl" ] || die "$model is a SAT model; estimate warps with the system that it was aligned by," \
  "and give that run's .data folder to steps/decode_fmllr.sh"
nj=$(job_count "$nj" "$data")

# pass DATA DECODE_DIR SKIP_SCORING
pass() {
  local depends_on=("$1/feats.scp" "$1/cmvn.scp" "$model/final.mdl" "$graph/HCLG.fst")
  once "$2" steps/decode.sh --nj "$nj" --cmd "$cmd" --acwt "$acwt" --beam "$beam" --lattice-beam "$lattice_beam" \
    --max-active "$max_active" --skip-scoring "$3" --scoring-opts "$scoring_opts" "$graph" "$1" "$2"
}

# estimate FOLDER. Kaldi's front-end options have the same names in gmm-est-warp.
estimate() {
  local front part
  if [ -f "$model/final.mat" ]; then
    front="--lda-matrix=$model/final.mat $(cat "$model"/{cmvn,splice}_opts 2>/dev/null | xargs || true)"
  else
    front=$(cat "$model"/{cmvn,delta}_opts 2>/dev/null | xargs || true)
  fi
  mkdir -p "$1"
  # One table serves all jobs, so the first pass may have had another --nj.
  $cmd "$1/log/best_path.log" lattice-best-path --acoustic-scale="$acwt" "ark:gunzip -c $first_pass/lat.*.gz |" \
    ark:/dev/null "ark,scp:$1/ali.ark,$1/ali.scp" || die "no alignments; see $1/log/best_path.log"
  run_jobs "$cmd" "$nj" "$data" "$1/.jobs" "$1/log/warps" "$audio" \
    "utils/filter_scp.pl {data}/utt2spk $1/ali.scp >{data}/ali.scp
kaldi-robust gmm-est-warp --feature-type=$type --config=$feat_config --warp-type=$warp_type $front $warp_opts \
--spk2utt=ark:{data}/spk2utt $model/final.mdl $(audio_words "$data") scp:{data}/ali.scp ark,t:{data}/warps"
  for part in "${parts[@]}"; do cat "$part/warps"; done >"$1/warps"
}

if [ -z "$first_pass" ]; then
  first_pass=$dir.first
  if [ "$stage" -le 0 ]; then pass "$data" "$first_pass" true; fi
fi
if [ "$stage" -le 1 ]; then
  require "$first_pass/lat.1.gz"
  audio=$(recipe_for "$data" wav.scp)
  # The words after the folder are there for its recipe: a change in any of them calls for new warps.
  once "$dir.warps" estimate "$dir.warps" "$warp_type" "$warp_opts" "$acwt" "$type" "$feat_config" \
    "$first_pass/lat.1.gz" "$model/final.mdl" "$audio"
fi
if [ "$stage" -le 2 ]; then
  require "$dir.warps/.done"
  "$(dirname "$0")/make_feats.sh" --nj "$nj" --cmd "$cmd" --type "$type" --feat-config "$feat_config" \
    --opts "--warp-type=$warp_type --warp-map=ark:$dir.warps/warps --utt2spk=ark:{data}/utt2spk" "$data" "$dir.data"
fi
require "$dir.data/.done"
pass "$dir.data" "$dir" "$skip_scoring"
echo "$0: decoded $data in $dir"
