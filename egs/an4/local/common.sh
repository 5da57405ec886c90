# shellcheck shell=bash
# What the recipe's scripts share.
# shellcheck source=egs/steps/common.sh
. robust/common.sh

# once FOLDER COMMAND...: run the command that makes FOLDER, unless it has finished before and nothing that it names
# has been remade since. An unfinished FOLDER is deleted first. The command's output goes to FOLDER.log.
once() {
  local folder=$1 word inputs=() record=() skip=false
  shift
  for word; do
    # How the jobs are run does not change their result.
    if $skip; then skip=false; elif [ "$word" = --cmd ] || [ "$word" = --nj ]; then skip=true; else record+=("$word"); fi
    inputs+=("$word/.done")
  done
  if is_current "$folder/.done" "${record[*]}" "${inputs[@]}"; then return; fi
  if [ -e "$folder" ] && [ ! -f "$folder.log" ]; then die "$folder was not made by this recipe; move it away"; fi
  echo "$0: making $folder"
  rm -rf "$folder"
  mkdir -p "$(dirname "$folder")"
  if ! "$@" >"$folder.log" 2>&1; then
    tail -n 5 "$folder.log" >&2
    die "$1 failed; see $folder.log"
  fi
  echo "${record[*]}" >"$folder/.done"
}

# decode CMD NJ GRAPH DATA DECODE_DIR [OPTION...]
decode() {
  once "$5" steps/decode.sh --config conf/decode.config --cmd "$1" --nj "$2" "${@:6}" "$3" "$4" "$5"
}
