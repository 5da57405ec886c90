#!/usr/bin/env bash
# Usage: local/prepare_lang.sh <prepared-corpus> <lang-dir>
# Compile the dictionary and the grammar that local/prepare_data.py wrote.
set -euo pipefail
# shellcheck source=egs/an4/local/common.sh
. "$(dirname "$0")/common.sh"
[ $# -eq 2 ] || usage
corpus=$1 lang=$2

utils/prepare_lang.sh "$corpus/dict" '<UNK>' "$lang/tmp" "$lang"
fstcompile --isymbols="$lang/words.txt" --osymbols="$lang/words.txt" "$corpus/grammar.txt" |
  fstarcsort --sort_type=ilabel >"$lang/G.fst"
