# An example for "lispms xtr --config FILE": the router of the subscriber leaf-a.
# docs/xtr.md describes every key; "lispms xtr --config FILE --check" checks a file.

# This host's own address, or the interface if its address may change (rloc: eth0), or a list of either.
rloc: 192.0.2.2

map_servers:
  - address: 192.0.2.1
    key_id: 0
    secret: change-me       # or secret_file: leaf-a.key
    proxy_reply: true
map_resolvers: [192.0.2.1]

# This site's prefixes. Raise the version whenever the locators change.
database:
  - {eid: 198.51.100.0/25, version: 7}

# Other sites' EID space, which is routed into the device lisp0.
routes: [203.0.113.0/24, 198.51.100.128/25]

# With false, packets for those routes never leave unencapsulated, even while the router is stopped.
native_forwarding: true

# Cache misses go to the provider's relay instead of being dropped.
assisted_forwarding:
  enabled: true
  ms_rloc: 192.0.2.1

admin: "127.0.0.1:8343"     # /healthz, /readyz, /metrics, /map-cache
