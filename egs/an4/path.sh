# shellcheck shell=bash
if [ ! -f "${KALDI_ROOT:-}/tools/config/common_path.sh" ]; then
  echo "Set KALDI_ROOT to the folder of a checkout of Kaldi, as in: export KALDI_ROOT=~/kaldi (it is '${KALDI_ROOT:-}')" >&2
  exit 1
fi
# A checkout that is not built gives only the scripts. The programs are then those on PATH, as from conda-forge.
export PATH=$PWD/utils:$KALDI_ROOT/tools/openfst/bin:$PATH
# shellcheck source=/dev/null
. "$KALDI_ROOT/tools/config/common_path.sh"
export LC_ALL=C OPENBLAS_NUM_THREADS=1

# Our programs come before Kaldi's. With EXTRACTORS=kaldi they come after, and steps/make_mfcc.sh runs Kaldi's own.
robust_bin=$(cd -P robust/../../bin && pwd)
if [ "${EXTRACTORS:-}" = kaldi ]; then
  PATH=$(dirname "$(command -v copy-feats)"):$PATH:$robust_bin
else
  export PATH=$robust_bin:$PATH
fi
