#!/bin/sh
# Makes, in the present folder, an authority (ca) and certificates for etcd's members
# and its users lispms and root. The arguments are the members' IP addresses.
set -eu
umask 077
if [ $# -eq 0 ] || [ -e ca.key ]; then
  echo "usage: $0 ADDRESS..., in a folder that has no ca.key" >&2
  exit 2
fi

certify() {
  name=$1
  shift
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 1825 \
    -subj "/CN=$name" -keyout "$name.key" -out "$name.pem" "$@"
}
issue() { certify "$@" -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE; }

certify ca
issue etcd -addext "subjectAltName=$(printf 'IP:%s,' "$@" | sed 's/,$//')"
issue lispms
issue root
