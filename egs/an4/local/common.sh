# shellcheck shell=bash
# What the recipe's scripts share.

# A script's opening comment is its help, which needs no recipe folder.
if [ "${1:-}" = --help ]; then
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
  echo "egs/an4/run.sh runs this in its work folder, on the corpus AN4 from https://github.com/cmusphinx/an4."
  exit 0
fi

# shellcheck source=egs/steps/common.sh
. robust/common.sh

# decode CMD NJ GRAPH DATA DECODE_DIR [OPTION...]
decode() {
  once "$5" steps/decode.sh --config conf/decode.config --cmd "$1" --nj "$2" "${@:6}" "$3" "$4" "$5"
}
