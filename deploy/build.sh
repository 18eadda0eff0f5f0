#!/usr/bin/env bash
# Builds static Linux binaries, their Debian packages and SHA256SUMS.
#
#   deploy/build.sh [amd64] [arm64]     default: both
#
# DIST names the output folder (default: dist), and MAINTAINER fills the
# packages' field of that name.
set -euo pipefail
umask 022

architectures=("$@")
(($#)) || architectures=(amd64 arm64)
for arch in "${architectures[@]}"; do
  if [[ $arch != amd64 && $arch != arm64 ]]; then
    echo "usage: $0 [amd64] [arm64]" >&2
    exit 2
  fi
done
for tool in go dpkg-deb gzip sha256sum; do
  if ! command -v "$tool" >/dev/null; then
    echo "$0: needs $tool on PATH" >&2
    exit 1
  fi
done

checkout=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${DIST:=$checkout/dist}"
dist=$(cd "$DIST" && pwd)
cd "$checkout"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The commit's time, so that the same commit gives the same package.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

compile() { CGO_ENABLED=0 go build -buildvcs=auto -trimpath -ldflags='-s -w' -o "$1" ./cmd/lispms; }

# Go takes the version from git. Debian sorts a pre-release first only after a tilde.
debian_version() {
  go version -m "$1" | awk '$1 == "mod" { print $3 }' | sed 's/^(devel)$/v0.0.0-devel/; s/^v//; s/-/~/; s/-/./g'
}

package() {
  local binary=$1 arch=$2 version=$3 output=$4 root=$work/$2
  put() { install -D -m "$1" "$2" "$root/$3"; }
  put_all() { install -D -m "$1" -t "$root/$2" "${@:3}"; }

  put 755 "$binary" usr/bin/lispms
  put 640 deploy/packaged.yaml etc/lispms/lispms.yaml
  put 644 deploy/systemd/sysusers.conf usr/lib/sysusers.d/lispms.conf
  put 644 "$work/bash" usr/share/bash-completion/completions/lispms
  put 644 "$work/zsh" usr/share/zsh/vendor-completions/_lispms
  put 644 "$work/fish" usr/share/fish/vendor_completions.d/lispms.fish
  put_all 644 usr/lib/systemd/system deploy/systemd/*.service
  put_all 644 usr/share/man/man1 "$work"/man/*.1.gz
  deploy/manual.sh "$root"
  local size
  size=$(du -sk --apparent-size "$root" | cut -f1)

  put_all 755 DEBIAN deploy/debian/{postinst,prerm,postrm}
  put_all 644 DEBIAN deploy/debian/{control,conffiles}
  printf 'Version: %s\nArchitecture: %s\nMaintainer: %s\nInstalled-Size: %s\n' \
    "$version" "$arch" "${MAINTAINER:-lispms}" "$size" >>"$root/DEBIAN/control"
  (cd "$root" && find usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum >DEBIAN/md5sums)
  dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$output" >/dev/null
}

GOOS=$(go env GOHOSTOS) GOARCH=$(go env GOHOSTARCH) compile "$work/native"
for shell in bash zsh fish; do
  "$work/native" completion "$shell" >"$work/$shell"
done

"$work/native" man "$work/man"
gzip -9n "$work"/man/*.1

built=()
for arch in "${architectures[@]}"; do
  binary=lispms-linux-$arch
  if [[ linux/$arch == "$(go env GOHOSTOS)/$(go env GOHOSTARCH)" ]]; then
    install -m 755 "$work/native" "$dist/$binary"
  else
    GOOS=linux GOARCH=$arch compile "$dist/$binary"
  fi
  version=$(debian_version "$dist/$binary")
  deb=lispms_${version}_$arch.deb
  rm -f "$dist"/lispms_*_"$arch".deb
  package "$dist/$binary" "$arch" "$version" "$dist/$deb"
  built+=("$binary" "$deb")
done
cd "$dist"
sha256sum "${built[@]}" | tee SHA256SUMS
