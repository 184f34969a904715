# Syncs a signed list of five invented numbers, with no regulator to connect to:
#
#   consentd serve --config examples/dnd/consentd.yaml
#
# docs/dnd.md describes the real set-up. Never pin this key there.
data_dir: data
tenants:
  - id: 3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59
    name: Acme
    senders:
      - id: ACME
dnd:
  url: file://latest.csv
  keyring: regulator.asc
  fingerprints: ["7BD368D356116B7F1F86CDDFFBCDCB620C09D617"]
