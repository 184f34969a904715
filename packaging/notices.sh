#!/bin/sh
# Prints the licences of the other people's code that is in the binary.
set -eu
export LC_ALL=C
modules=$(GOOS=linux CGO_ENABLED=0 go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/consentd)
printf 'go %s\n%s\n' "$(go env GOROOT)" "$modules" | sort -u | while read -r module dir; do
  printf '\n== %s\n\n' "$module"
  find "$dir" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -print0 | sort -z | xargs -0r cat
done
