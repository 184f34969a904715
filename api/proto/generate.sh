#!/usr/bin/env bash
# Regenerates api/consentv1 from the .proto with pinned tools. With --check it
# changes nothing, and fails if the committed code is out of date.
# Needs go and npm: buf comes prebuilt from npm, because compiling it takes minutes.
set -euo pipefail

buf_version=1.76.0
grpc_plugin_version=v1.6.2

cd "$(dirname "$0")"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# protoc-gen-go has the version of the protobuf runtime in go.mod.
GOBIN=$work/bin go install google.golang.org/protobuf/cmd/protoc-gen-go
GOBIN=$work/bin go install "google.golang.org/grpc/cmd/protoc-gen-go-grpc@$grpc_plugin_version"
npm install --silent --no-audit --no-fund --prefix "$work" "@bufbuild/buf@$buf_version"
export PATH=$work/bin:$work/node_modules/.bin:$PATH

buf lint
buf generate --output "$work/out"

if [ "${1:-}" = --check ]; then
  diff -ru -x doc.go ../consentv1 "$work/out/api/consentv1" ||
    { echo "api/consentv1 is out of date: run api/proto/generate.sh" >&2; exit 1; }
else
  cp "$work"/out/api/consentv1/* ../consentv1/
fi
