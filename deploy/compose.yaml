# After deploy/build.sh: docker compose -f deploy/compose.yaml up -d --build
name: lispms
services:
  lispms:
    build: {context: .., dockerfile: deploy/Containerfile}
    # The relay knows subscribers by their source address, which published ports can hide.
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    volumes:
      - state:/var/lib/lispms
      # Your own lispms.yaml, readable by user 65532:
      # - /etc/lispms:/etc/lispms:ro
    healthcheck:
      test: [CMD, /usr/bin/lispms, status]
volumes:
  state:
