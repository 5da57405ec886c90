#!/usr/bin/env bash
# Usage: run.sh [options] <an4-folder> [poles] [channel] [heq] [warping] [ppdn]
# Repeat the experiments of those papers, or of all five, and print the tables of docs/methods/papers.md.
# The folder is Carnegie Mellon University's AN4, with etc/ and wav/, from https://github.com/cmusphinx/an4.
# KALDI_ROOT must name a checkout of Kaldi. Unless that is built, Kaldi's programs must be on PATH.
# A rerun resumes. Other data, options or code never get an earlier run's results.
#   --work <folder>      keeps the sets, models and results  (exp/papers)
#   --nj <n>             cores to use, which does not change the figures  (2)
#   --seed <n>           of the dither; another seed trains other models, and so shows what is chance  (0)
#
# Generated sets stand in for street noise, music, another microphone and children. Each recording that you give
# is measured beside them, and marked with a dagger. The page has these:
#   --noises <folder>    noise recordings, for ppdn. High-pass them at 100 Hz, or rumble takes up the noise's power.
#                        street: Freesound 475513 by o_ciz (CC0), which is in https://github.com/jenius-apps/ambie
#                        music: Brahms by the US Army Strings (public domain), in https://github.com/librosa/data
#   --channels <folder>  impulse responses, for channel.
#                        radio: by Adventure Kid (CC BY 4.0), in https://github.com/idiap/acoustic-simulator
#   --children <folder>  a Kaldi data directory, for warping; only its strings of digits are used.
#                        The folder train/ of speechocean762 by Zhang et al., https://github.com/jimbozhang/speechocean762
set -euo pipefail
for word; do
  if [[ $word = --help || $word = -h ]]; then exec sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"; fi
done

# shellcheck source=egs/venv.sh
. "$(dirname "$0")/../venv.sh"
provide_python
export PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH} OPENBLAS_NUM_THREADS=1
# Training magnifies rounding, and OpenBLAS rounds otherwise on each kind of processor unless it is held to one.
if grep -qsw avx2 /proc/cpuinfo; then export OPENBLAS_CORETYPE=${OPENBLAS_CORETYPE:-Haswell}; fi
exec python -m egs.papers "$@"
