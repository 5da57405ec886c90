#!/usr/bin/env bash
# Usage: local/download.sh <url> <corpus-dir>
# Fetch a gzipped tar archive of AN4 and unpack it. The folder appears only when it is complete.
# Carnegie Mellon University has it at http://www.speech.cs.cmu.edu/databases/an4/an4_sphere.tar.gz.
set -euo pipefail
[ "${1:-}" != --help ] || exec sed -n '2,/^[^#]/s/^# //p' "$0"
die() {
  echo "$0: $*" >&2
  exit 1
}
[ $# -eq 2 ] || die "usage: $0 <url> <corpus-dir>"
url=$1 corpus=$2
[ ! -f "$corpus/etc/an4_train.fileids" ] || exit 0
[ ! -e "$corpus" ] || die "$corpus exists but is not AN4; move it away"

mkdir -p "$(dirname "$corpus")"
scratch=$(mktemp -d "$corpus.XXXXXX")
trap 'rm -rf "$scratch"' EXIT
if command -v curl >/dev/null; then
  fetch=(curl --fail --location --silent --show-error --retry 2 --output)
else
  fetch=(wget --no-verbose --tries=3 --output-document)
fi
echo "$0: downloading $url"
"${fetch[@]}" "$scratch/an4.tar.gz" "$url" ||
  die "cannot download $url; give run.sh another --url, or the folder of a copy of AN4"
tar -xzf "$scratch/an4.tar.gz" --no-same-owner -C "$scratch" || die "$url is not a whole tar.gz archive; try again"
list=$(find "$scratch" -path "$scratch"'/*/etc/an4_train.fileids' -print -quit)
[ -n "$list" ] || die "$url has no folder with etc/an4_train.fileids, so it is not AN4"
mv "${list%/etc/*}" "$corpus"
