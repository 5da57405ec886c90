#!/usr/bin/env bash
# Usage: local/train_nnet3.sh [options] <train-data> <ivector-dir> <gmm-dir> <model-dir>
# Train a small TDNN by cross-entropy on a triphone system's alignments. As in Kaldi's own recipes, it takes features
# without mean normalisation, and online i-vectors.
#   --epochs <n>  (4)
#   --cmd <run.pl|slurm.pl ...>
set -euo pipefail
epochs=4 cmd=run.pl
# shellcheck source=egs/an4/local/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
. utils/parse_options.sh
[ $# -eq 4 ] || usage
data=$1 ivectors=$2 gmm=$3 dir=$4
require "$data/feats.scp" "$ivectors/ivector_online.scp" "$gmm/final.mdl"

mkdir -p "$dir"
cp "$gmm/tree" "$dir"
echo --norm-means=false >"$dir/cmvn_opts"
pdfs=$(tree-info "$gmm/tree" | awk '$1 == "num-pdfs" { print $2 }')
dim=$(feat-to-dim "scp:$data/feats.scp" -)
ivector_dim=$(feat-to-dim "scp:$ivectors/ivector_online.scp" -)
width=192 context=10

# layer NAME INPUT_DIM INPUT
layer() {
  echo "component name=$1.affine type=NaturalGradientAffineComponent input-dim=$2 output-dim=$width max-change=0.75"
  echo "component name=$1.relu type=RectifiedLinearComponent dim=$width"
  echo "component name=$1 type=BatchNormComponent dim=$width"
  echo "component-node name=$1.affine component=$1.affine input=$3"
  echo "component-node name=$1.relu component=$1.relu input=$1.affine"
  echo "component-node name=$1 component=$1 input=$1.relu"
}

{
  echo "input-node name=input dim=$dim"
  echo "input-node name=ivector dim=$ivector_dim"
  echo "component name=scaled type=BatchNormComponent dim=$dim"
  echo "component-node name=scaled component=scaled input=input"
  layer tdnn1 $((3 * dim + ivector_dim)) 'Append(Offset(scaled,-1),scaled,Offset(scaled,1),ReplaceIndex(ivector,t,0))'
  layer tdnn2 $((2 * width)) 'Append(Offset(tdnn1,-2),Offset(tdnn1,2))'
  layer tdnn3 $((2 * width)) 'Append(Offset(tdnn2,-3),Offset(tdnn2,3))'
  layer tdnn4 $((2 * width)) 'Append(Offset(tdnn3,-4),Offset(tdnn3,4))'
  echo "component name=last type=NaturalGradientAffineComponent input-dim=$width output-dim=$pdfs param-stddev=0" \
    "bias-stddev=0 max-change=1.5"
  echo "component name=softmax type=LogSoftmaxComponent dim=$pdfs"
  echo "component-node name=last component=last input=tdnn4"
  echo "component-node name=softmax component=softmax input=last"
  echo "output-node name=output input=softmax"
} >"$dir/nnet.config"

alignments="ark:gunzip -c $gmm/ali.*.gz | ali-to-pdf $gmm/final.mdl ark:- ark:- |"
$cmd "$dir/log/egs.log" nnet3-get-egs --num-pdfs="$pdfs" --num-frames=32 --left-context=$context \
  --right-context=$context --online-ivectors="scp:$ivectors/ivector_online.scp" \
  --online-ivector-period="$(cat "$ivectors/ivector_period")" "scp:$data/feats.scp" \
  "$alignments ali-to-post ark:- ark:- |" "ark:$dir/egs.ark"
$cmd "$dir/log/init.log" nnet3-init "$dir/nnet.config" "$dir/0.raw"
for epoch in $(seq "$epochs"); do
  rate=$(awk "BEGIN { print 0.002 * 0.05 ^ (($epoch - 1) / ($epochs - 1 + 1e-9)) }")
  $cmd "$dir/log/train.$epoch.log" nnet3-train --use-gpu=no --max-param-change=2 \
    "nnet3-copy --learning-rate=$rate $dir/$((epoch - 1)).raw - |" \
    "ark:nnet3-shuffle-egs --srand=$epoch ark:$dir/egs.ark ark:- | nnet3-merge-egs --minibatch-size=16 ark:- ark:- |" \
    "$dir/$epoch.raw"
done
$cmd "$dir/log/priors.log" analyze-counts --binary=false --counts-dim="$pdfs" "$alignments" "$dir/counts"
$cmd "$dir/log/final.log" nnet3-am-init "$gmm/final.mdl" "$dir/$epochs.raw" - \| \
  nnet3-am-adjust-priors - "$dir/counts" "$dir/final.mdl"
rm "$dir/egs.ark" "$dir"/*.raw
