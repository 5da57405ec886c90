# shellcheck shell=bash
# Sourced by scripts that set themselves up. `use_venv EXTRAS` installs this checkout into its own .venv, unless
# that is already done, and puts the environment and bin/ first on PATH. PYTHON chooses the interpreter.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_venv() {
  local extras=${1:+[$1]} venv=$root/.venv
  local stamp
  stamp=$venv/installed-$({ cat "$root/setup.cfg"; echo "$root$extras"; } | cksum | cut -d' ' -f1)
  if [ ! -e "$stamp" ]; then
    echo "Installing kaldi-robust$extras into $venv" >&2
    if [ ! -x "$venv/bin/pip" ] && ! "${PYTHON:-python3}" -m venv "$venv"; then
      echo "Cannot make a virtual environment; install Python 3.10 or later with its venv module" >&2
      return 1
    fi
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root$extras" >&2 || return 1
    touch "$stamp"
  fi
  export PATH=$root/bin:$venv/bin:$PATH
}

# Kaldi's scripts call `python`, and ours need their libraries. `provide_python` keeps a `python` that has them.
provide_python() {
  local libraries='kaldiio numba rapidfuzz scipy soundfile tqdm'
  python -c "from importlib.util import find_spec; assert all(map(find_spec, '$libraries'.split()))" 2>/dev/null ||
    use_venv ""
}
