# What `make run` uses: one process on loopback, with an example tenant.
# docs/configuration.md describes every setting.
data_dir: data
tenants:
  - id: 3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59
    name: Acme
    senders:
      - id: ACME
      - id: "7777"
        scopes: [MARKETING]
