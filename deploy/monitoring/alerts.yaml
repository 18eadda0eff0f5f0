# Prometheus alert rules. LispmsDown expects the scrape jobs lispms and lispms-xtr.
groups:
  - name: lispms
    rules:
      - alert: LispmsDown
        expr: up{job=~"lispms(-xtr)?"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot reach the process.
      - alert: LispmsStorageFailing
        expr: lispms_db_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database cannot be written, so changes are refused.
      - alert: LispmsNoSiteUp
        expr: lispms_sites_up == 0 and lispms_sites > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No site is registered.
      - alert: LispmsManySitesDown
        expr: lispms_sites_up > 0 and lispms_sites_up < 0.75 * max_over_time(lispms_sites_up[1h])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the sites that were up within the hour are down.
      - alert: LispmsOverloaded
        expr: rate(lispms_drops_total{reason=~"receive_overflow|send_buffer_full|queue_full"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The server drops traffic for lack of capacity.
      - alert: LispmsTableFull
        expr: increase(lispms_drops_total{reason="table_full"}[5m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: New prefixes are refused at limits.max_mappings.
      - alert: LispmsRegistrationsRefused
        expr: increase(lispms_drops_total{reason=~"wrong_key|unknown_key_id|replay|stale_version"}[5m]) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: Map-Registers keep being refused. lispms site show says why.
      - alert: LispmsMappingConflict
        expr: lispms_mapping_conflicts > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: ETRs disagree on the version or the locators of a prefix.
      - alert: LispmsReloadFailed
        expr: increase(lispms_config_reloads_total{result="error"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A reload was refused, and the old configuration is in force.
      - alert: LispmsUpgradeRefused
        expr: increase(lispms_upgrades_total{result="error"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: An upgrade was refused, and the old program goes on. The log says why.
      - alert: LispmsLocatorsStopped
        expr: lispms_probed_locators{state="stopped"} > 0
        for: 10m
        labels: {severity: info}
        annotations:
          summary: Locators that are still mapped no longer answer probes. The log names them.
      - alert: LispmsWebhookFailing
        expr: lispms_webhook_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A webhook gets no events. lispms status says why.
      - alert: LispmsWebhookDropping
        expr: increase(lispms_webhook_drops_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Events for a webhook were dropped. lispms alerts still lists them.
      - alert: LispmsSiteDown
        expr: lispms_site_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A site has no registration. This rule needs metrics.per_site.
      - alert: LispmsClusterOutOfStep
        expr: lispms_cluster_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The node does not follow etcd, so its table drifts from the others. lispms status says why.
      - alert: LispmsClusterNodeDown
        expr: lispms_cluster_nodes{state="down"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Another node of the cluster is down.
      - alert: LispmsClusterLagging
        expr: lispms_cluster_lag_seconds > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Changes take over a second to reach the node.
      - alert: LispmsClusterBacklog
        expr: min_over_time(lispms_cluster_unpublished_changes[5m]) > 1000
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Registrations change faster than etcd takes them.
      - alert: LispmsClusterObjectSkipped
        expr: lispms_cluster_skipped_objects > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An object of the cluster clashes with the node's configuration file, and is not in force there.
      - alert: LispmsPeerNotAnswering
        expr: rate(lispms_peer_lookup_failures_total[5m]) > 0.5 * rate(lispms_peer_lookups_total[5m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Most lookups at a peer get no answer, so its customers cannot be reached.
      - alert: LispmsXTRNotRegistered
        expr: lispms_xtr_registered_prefixes == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A Map-Server has acknowledged none of the router's prefixes.
      - alert: LispmsXTRRelaySilent
        expr: lispms_xtr_relay_silent == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No relay answers the router, so first packets may be lost.
      - alert: LispmsXTRCacheFull
        expr: rate(lispms_xtr_cache_evictions_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The map-cache is full. Raise max_cache_entries.
      - alert: LispmsXTRUpgradeRefused
        expr: increase(lispms_xtr_upgrades_total{result="error"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: An upgrade was refused, and the router's old program goes on. The log says why.
      - alert: LispmsXTRReloadFailed
        expr: increase(lispms_xtr_config_reloads_total{result="error"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A reload was refused, and the router's old configuration is in force.
