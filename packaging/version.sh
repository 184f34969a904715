#!/bin/sh
# Prints the version of this checkout: from its last tag or, before the first, from
# its commit, as Go would name it.
cd "$(dirname "$0")/.." || exit
if [ ! -e .git ] || ! commit=$(git describe --always --dirty --abbrev=12 --exclude '*' 2>/dev/null); then
  echo devel
elif ! git describe --tags --dirty --match 'v[0-9]*' 2>/dev/null; then
  echo "v0.0.0-$(TZ=UTC git log -1 --format=%cd --date=format-local:%Y%m%d%H%M%S)-$commit"
fi
