# An example for "lispms serve --config FILE". Every top-level key is optional.
# docs/configuration.md describes them all; "lispms check FILE" checks a file.

# listen, data_dir and limits show their defaults.
listen:
  control: [":4342"]        # Map-Server and Map-Resolver
  relay: [":4341"]          # first packets (MS_RLOC)
  admin: "127.0.0.1:8342"   # /healthz, /readyz, /metrics
data_dir: ./lispms-data
limits:                     # for each address; 0 is no limit
  requests_per_second: 10000
  registers_per_second: 2000

# To serve routers behind a NAT, as their RTR (docs/nat.md):
# nat: {enabled: true}

# Sites may register EID prefixes.
sites:
  - name: leaf-b
    keys:
      - id: 0
        secret: change-me   # or secret_file: leaf-b.key
    prefixes:
      - {eid: 203.0.113.0/24, more_specifics: true}
      - {eid: "2001:db8:b::/48", more_specifics: true}
    allowed_rlocs: [192.0.2.0/24]
    max_prefixes: 1000

# Subscribers may send their cache misses to the relay.
subscribers:
  - name: leaf-a
    rlocs: [192.0.2.2/32]   # or sites: [NAME], for wherever those register from
    source_eids: [198.51.100.0/25]
    packets_per_second: 10000
    assist: {max_packets: 1000, max_duration: 10s}

# Static mappings need no registration.
mappings:
  - eid: 198.51.100.128/25
    version: 7
    ttl: 1h
    locators:
      - {rloc: 192.0.2.9, priority: 1, weight: 100}
