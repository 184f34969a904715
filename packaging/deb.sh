#!/bin/sh
# Packs BINARY as a Debian package in DIR. NATIVE is a consentd that runs on this machine.
#
#   deb.sh VERSION ARCH BINARY NATIVE DIR
set -eu
umask 022
version=$1 arch=$2 binary=$3 native=$4 dir=$5
export LC_ALL=C
export SOURCE_DATE_EPOCH="${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}"
# In Debian's order, 1.0.0~rc.1 comes before 1.0.0, and 1.0.0+5.gabc after it.
debian=$(echo "$version" | sed -E 's/^v//; s/-dirty$/+dirty/; s/-([0-9]+)-g([0-9a-f]+)/+\1.g\2/; s/-/~/g; s/^[^0-9]/0~&/')
maintainer=${MAINTAINER:-The consentd authors <consentd@example.org>}

root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
doc=$root/usr/share/doc/consentd

DESTDIR=$root PREFIX=/usr packaging/install.sh "$binary" "$native"
mv "$root/usr/share/zsh/site-functions" "$root/usr/share/zsh/vendor-completions"
mkdir -p "$root/etc/consentd" "$root/DEBIAN"
"$native" init --system --print >"$root/etc/consentd/consentd.yaml"
install -m 644 packaging/debian/copyright "$doc"
packaging/notices.sh >"$doc/NOTICES.txt"
printf 'consentd (%s) stable; urgency=medium\n\n  * Built from %s.\n\n -- %s  %s\n' \
  "$debian" "$version" "$maintainer" "$(date -uRd "@$SOURCE_DATE_EPOCH")" | gzip -9n >"$doc/changelog.gz"
install -D -m 644 packaging/debian/lintian-overrides "$root/usr/share/lintian/overrides/consentd"

size=$(find "$root" -type f -printf '%s\n' | awk '{kib += int(($1 + 1023) / 1024)} END {print kib}')
{
  cat packaging/debian/control
  printf 'Version: %s\nArchitecture: %s\nMaintainer: %s\nInstalled-Size: %s\n' "$debian" "$arch" "$maintainer" "$size"
} >"$root/DEBIAN/control"
install -m 755 packaging/debian/postinst packaging/debian/prerm packaging/debian/postrm "$root/DEBIAN"
echo /etc/consentd/consentd.yaml >"$root/DEBIAN/conffiles"
(cd "$root" && find usr -type f | sort | xargs md5sum >DEBIAN/md5sums)
find "$root" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$dir/consentd_${debian}_$arch.deb"
