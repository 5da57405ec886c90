#!/usr/bin/env bash
# Draw docs/img/demo.png, which is the demo's own picture.
set -euo pipefail
cd "$(dirname "$0")/../.."
OUT=exp/demo egs/demo/run.sh
cp exp/demo/demo.png docs/img/demo.png
