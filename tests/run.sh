#!/usr/bin/env bash
# Install the package into .venv and run the tests. Arguments go to pytest; -n0 keeps to one process.
set -euo pipefail
# shellcheck source=egs/venv.sh
. "$(dirname "$0")/../egs/venv.sh"
use_venv test
cd "$root"
# The workers fill every core, so a thread that spins while it waits would stall the tests of the others.
export OMP_NUM_THREADS=1 OMP_WAIT_POLICY=PASSIVE
exec python -m pytest --numprocesses=auto --maxprocesses=8 --dist=worksteal "$@"
