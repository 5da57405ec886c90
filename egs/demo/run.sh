#!/usr/bin/env bash
# Usage: egs/demo/run.sh [DATA_DIR]
# Run compute-robust-feats and wav-enhance on a Kaldi data directory, and picture the first utterances.
# Without one, use a sentence of LibriSpeech (openslr.org/12) that comes with the checkout, in noise, in music, over a
# telephone, and in a room with one microphone and with four.
# For a folder of any audio, first run: kaldi-robust make-feats --output-dir=DATA_DIR FOLDER
# Results go to exp/demo, or to $OUT. DATA_DIR is only read.
# It installs this package and matplotlib into the checkout's .venv.
set -euo pipefail
if [ "${1:-}" = --help ]; then
  sed -n '2,/^[^#]/s/^# //p' "$0"
  exit 0
fi
if [ $# -gt 1 ] || { [ $# -eq 1 ] && [ ! -f "$1/wav.scp" ]; }; then
  echo "Usage: $0 [DATA_DIR]; a Kaldi data directory has a wav.scp, and may have segments" >&2
  exit 1
fi
# shellcheck source=egs/venv.sh
. "$(dirname "$0")/../venv.sh"
use_venv plot

out=${OUT:-exp/demo}
mkdir -p "$out"
out=$(cd "$out" && pwd)
data=${1:-$out/data}
export PYTHONPATH=$root
[ $# -eq 1 ] || python "$root/egs/demo/degrade.py" "$data"

# clean PREFIX OPTION...: the main job, which is features for a Kaldi model and audio for any other recogniser.
clean() {
  local name=$out/$1 fbank=(--feature-type=fbank --num-mel-bins=64 --allow-downsample --allow-upsample)
  shift
  if ! compute-robust-feats "${fbank[@]}" "$@" "ark,scp:${name}feats.ark,${name}feats.scp" 2>>"$out/log" ||
    ! wav-enhance "$@" "ark,scp:${name}enhanced.ark,${name}enhanced.scp" 2>>"$out/log"; then
    tail -n 5 "$out/log" >&2
    exit 1
  fi
}

: >"$out/log"
echo "Running compute-robust-feats and wav-enhance. The first run on a machine compiles them, which takes a minute."
if [ $# -eq 1 ]; then
  input=(--channel=0 "scp,p:$data/wav.scp")
  [ ! -f "$data/segments" ] || input+=("--segments=$data/segments")
  clean "" "${input[@]}"
  grep -m 3 ^WARNING "$out/log" >&2 || true
else
  clean "" "scp:$data/near.scp"
  echo "Running them on the room, with --beamform."
  clean room- --beamform "scp:$data/room.scp"
  for table in feats enhanced; do cat "$out/room-$table.scp" >>"$out/$table.scp"; done
fi
python "$root/egs/demo/report.py" "$data" "$out" ${1:+--recorded}
