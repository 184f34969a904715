#!/bin/sh
# Builds in dist/ a static binary and a Debian package for each ARCH, and their checksums.
# The same commit and tools give the same bytes.
#
#   dist.sh VERSION ARCH...
set -eu
version=$1
shift
command -v dpkg-deb >/dev/null || { echo "make dist needs dpkg-deb, from the package dpkg" >&2; exit 1; }

build() { CGO_ENABLED=0 go build -trimpath -buildvcs=false -ldflags "-s -w -X main.builtVersion=$version" -o "$1" ./cmd/consentd; }

rm -rf dist
build dist/native
for arch in "$@"; do
  binary=dist/consentd_${version#v}_linux_$arch
  cp dist/native "$binary" # Go keeps it if it is already the right one
  (export GOOS=linux GOARCH="$arch" && build "$binary")
  packaging/deb.sh "$version" "$arch" "$binary" dist/native dist
done
rm dist/native
packaging/notices.sh >dist/NOTICES.txt
cd dist
sha256sum consentd_* NOTICES.txt >SHA256SUMS
