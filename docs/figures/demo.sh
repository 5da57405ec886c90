#!/usr/bin/env bash
# Draw docs/img/demo.png, which is the demo's own picture. Its LibriSpeech sentence is in egs/demo/speech.
set -euo pipefail
[ $# -eq 0 ] || exec sed -n '2s/^# //p' "$0"
cd "$(dirname "$0")/../.."
OUT=exp/demo egs/demo/run.sh
cp exp/demo/demo.png docs/img/demo.png
