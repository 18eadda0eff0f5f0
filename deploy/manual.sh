#!/usr/bin/env bash
# Installs the manual, and the examples that it links to, below a root folder.
#
#   deploy/manual.sh ROOT
set -euo pipefail
umask 022

root=${1:?usage: $0 ROOT}
checkout=$(cd "$(dirname "$0")/.." && pwd)
share=$root/usr/share/lispms
manual=$root/usr/share/doc/lispms

mkdir -p "$share/examples/cluster" "$manual"
install -m 644 "$checkout"/deploy/{sysctl.conf,systemd/xdp.conf,monitoring/alerts.yaml,monitoring/dashboard.json} "$share"
install -m 644 "$checkout"/deploy/{lispms,xtr}.yaml "$share/examples"
install -m 644 "$checkout"/deploy/cluster/* "$share/examples/cluster"
install -m 644 "$checkout"/docs/*.png "$manual"

# The files do not lie as they do in a checkout, so the links between them change.
for page in "$checkout/README.md" "$checkout"/docs/*.md; do
  sed -e 's|](docs/|](|g' \
    -e 's|](\.\./README\.md|](README.md|g' \
    -e 's|](\.\./deploy/monitoring/|](../../lispms/|g' \
    -e 's|](\.\./deploy/|](../../lispms/examples/|g' \
    "$page" >"$manual/${page##*/}"
done
