# shellcheck shell=bash
# What the recipe's scripts share.
# shellcheck source=egs/steps/common.sh
. robust/common.sh

# decode CMD NJ GRAPH DATA DECODE_DIR [OPTION...]
decode() {
  once "$5" steps/decode.sh --config conf/decode.config --cmd "$1" --nj "$2" "${@:6}" "$3" "$4" "$5"
}
