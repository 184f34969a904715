#!/bin/sh
# Installs BINARY, with the files that go with it, under $DESTDIR$PREFIX. NATIVE is a
# consentd that runs on this machine, if BINARY does not.
#
#   install.sh BINARY [NATIVE]
set -eu
umask 022
native=${2:-$1}
to=${DESTDIR:-}$PREFIX

# put FILE writes standard input there.
put() {
  mkdir -p "$(dirname "$to/$1")"
  cat >"$to/$1"
}

install -D -m 755 "$1" "$to/bin/consentd"
sed "s|@PREFIX@|$PREFIX|g" packaging/consentd.service | put lib/systemd/system/consentd.service
put lib/sysusers.d/consentd.conf <packaging/consentd.sysusers
install -D -m 644 -t "$to/share/doc/consentd" docs/*
install -D -m 644 -t "$to/share/consentd" monitoring/alerts.yaml monitoring/dashboard.json

for completion in bash:bash-completion/completions/consentd zsh:zsh/site-functions/_consentd fish:fish/vendor_completions.d/consentd.fish; do
  script=$("$native" completion "${completion%%:*}")
  printf '%s\n' "$script" | put "share/${completion#*:}"
done
