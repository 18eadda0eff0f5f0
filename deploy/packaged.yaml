# The configuration of lispms.service. As shipped, nobody may register or use the relay.
# Add customers with "lispms site add" and "lispms subscriber add", or here, as in
# /usr/share/lispms/examples/lispms.yaml, and run "systemctl reload lispms".
# /usr/share/doc/lispms/configuration.md describes every key.

listen:
  control: [":4342"]        # Map-Server and Map-Resolver
  relay: [":4341"]          # first packets (MS_RLOC)
  admin: "127.0.0.1:8342"   # console, API and metrics

# The only folder that the service may write, and where commands look for the token.
data_dir: /var/lib/lispms
