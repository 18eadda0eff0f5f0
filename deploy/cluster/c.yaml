# Node c of three: /etc/lispms/lispms.yaml on 192.0.2.3. See docs/cluster.md.
listen:
  control: ["192.0.2.3:4342"]
  relay: ["192.0.2.3:4341"]
  admin: "127.0.0.1:8342"
data_dir: /var/lib/lispms

cluster:
  node: c
  etcd: ["https://192.0.2.1:2379", "https://192.0.2.2:2379", "https://192.0.2.3:2379"]
  tls_ca: ca.pem
  tls_cert: lispms.pem
  tls_key: lispms.key
