# promtool test rules alerts_test.yaml
# Each rule sees two instances, and must fire for "bad" alone.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="lispms",instance="good"}', values: 1x30}
      - {series: 'up{job="lispms",instance="bad"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsDown}
      - eval_time: 25m
        alertname: LispmsDown
        exp_alerts:
          - exp_labels: {severity: critical, job: lispms, instance: bad}
            exp_annotations:
              summary: Prometheus cannot reach the process.
  - interval: 1m
    input_series:
      - {series: 'lispms_db_writable{job="lispms",instance="good"}', values: 1x30}
      - {series: 'lispms_db_writable{job="lispms",instance="bad"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsStorageFailing}
      - eval_time: 25m
        alertname: LispmsStorageFailing
        exp_alerts:
          - exp_labels: {severity: critical, job: lispms, instance: bad}
            exp_annotations:
              summary: The database cannot be written, so changes are refused.
  - interval: 1m
    input_series:
      - {series: 'lispms_sites_up{job="lispms",instance="good"}', values: 0x30}
      - {series: 'lispms_sites_up{job="lispms",instance="bad"}', values: 0x30}
      - {series: 'lispms_sites{job="lispms",instance="good"}', values: 0x30}
      - {series: 'lispms_sites{job="lispms",instance="bad"}', values: 4x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsNoSiteUp}
      - eval_time: 25m
        alertname: LispmsNoSiteUp
        exp_alerts:
          - exp_labels: {severity: critical, job: lispms, instance: bad}
            exp_annotations:
              summary: No site is registered.
  - interval: 1m
    input_series:
      - {series: 'lispms_sites_up{job="lispms",instance="good"}', values: 100 80x29}
      - {series: 'lispms_sites_up{job="lispms",instance="bad"}', values: 100 70x29}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsManySitesDown}
      - eval_time: 25m
        alertname: LispmsManySitesDown
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: Over a quarter of the sites that were up within the hour are down.
  - interval: 1m
    input_series:
      - {series: 'lispms_drops_total{job="lispms",instance="good",plane="transport",reason="receive_overflow"}', values: 9+6x30}
      - {series: 'lispms_drops_total{job="lispms",instance="bad",plane="transport",reason="receive_overflow"}', values: 0+600x30}
      - {series: 'lispms_drops_total{job="lispms",instance="good",plane="relay",reason="no_mapping"}', values: 0+600x30}
      - {series: 'lispms_drops_total{job="lispms",instance="bad",plane="relay",reason="no_mapping"}', values: 0+600x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsOverloaded}
      - eval_time: 25m
        alertname: LispmsOverloaded
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad, plane: "transport", reason: "receive_overflow"}
            exp_annotations:
              summary: The server drops traffic for lack of capacity.
  - interval: 1m
    input_series:
      - {series: 'lispms_drops_total{job="lispms",instance="good",plane="control",reason="table_full"}', values: 7x30}
      - {series: 'lispms_drops_total{job="lispms",instance="bad",plane="control",reason="table_full"}', values: 0+1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsTableFull}
      - eval_time: 25m
        alertname: LispmsTableFull
        exp_alerts:
          - exp_labels: {severity: critical, job: lispms, instance: bad, plane: "control", reason: "table_full"}
            exp_annotations:
              summary: New prefixes are refused at limits.max_mappings.
  - interval: 1m
    input_series:
      - {series: 'lispms_drops_total{job="lispms",instance="good",plane="control",reason="wrong_key"}', values: 0 3x29}
      - {series: 'lispms_drops_total{job="lispms",instance="bad",plane="control",reason="wrong_key"}', values: 0+1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsRegistrationsRefused}
      - eval_time: 25m
        alertname: LispmsRegistrationsRefused
        exp_alerts:
          - exp_labels: {severity: info, job: lispms, instance: bad, plane: "control", reason: "wrong_key"}
            exp_annotations:
              summary: Map-Registers keep being refused. lispms site show says why.
  - interval: 1m
    input_series:
      - {series: 'lispms_mapping_conflicts{job="lispms",instance="good"}', values: 1x9 0x20}
      - {series: 'lispms_mapping_conflicts{job="lispms",instance="bad"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsMappingConflict}
      - eval_time: 25m
        alertname: LispmsMappingConflict
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: ETRs disagree on the version or the locators of a prefix.
  - interval: 1m
    input_series:
      - {series: 'lispms_config_reloads_total{job="lispms",instance="good",result="error"}', values: 1x30}
      - {series: 'lispms_config_reloads_total{job="lispms",instance="bad",result="error"}', values: 0x14 1x15}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsReloadFailed}
      - eval_time: 25m
        alertname: LispmsReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad, result: "error"}
            exp_annotations:
              summary: A reload was refused, and the old configuration is in force.
  - interval: 1m
    input_series:
      - {series: 'lispms_xtr_registered_prefixes{job="lispms",instance="good",map_server="192.0.2.1:4342"}', values: 2x30}
      - {series: 'lispms_xtr_registered_prefixes{job="lispms",instance="bad",map_server="192.0.2.1:4342"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsXTRNotRegistered}
      - eval_time: 25m
        alertname: LispmsXTRNotRegistered
        exp_alerts:
          - exp_labels: {severity: critical, job: lispms, instance: bad, map_server: "192.0.2.1:4342"}
            exp_annotations:
              summary: A Map-Server has acknowledged none of the router's prefixes.
  - interval: 1m
    input_series:
      - {series: 'lispms_xtr_relay_silent{job="lispms",instance="good"}', values: 0x30}
      - {series: 'lispms_xtr_relay_silent{job="lispms",instance="bad"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsXTRRelaySilent}
      - eval_time: 25m
        alertname: LispmsXTRRelaySilent
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: No relay answers the router, so first packets may be lost.
  - interval: 1m
    input_series:
      - {series: 'lispms_xtr_cache_evictions_total{job="lispms",instance="good"}', values: 5x30}
      - {series: 'lispms_xtr_cache_evictions_total{job="lispms",instance="bad"}', values: 0+10x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsXTRCacheFull}
      - eval_time: 25m
        alertname: LispmsXTRCacheFull
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: The map-cache is full. Raise max_cache_entries.
  - interval: 1m
    input_series:
      - {series: 'lispms_xtr_config_reloads_total{job="lispms",instance="good",result="error"}', values: 1x30}
      - {series: 'lispms_xtr_config_reloads_total{job="lispms",instance="bad",result="error"}', values: 0x14 1x15}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsXTRReloadFailed}
      - eval_time: 25m
        alertname: LispmsXTRReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad, result: "error"}
            exp_annotations:
              summary: A reload was refused, and the router's old configuration is in force.
  - interval: 1m
    input_series:
      - {series: 'lispms_cluster_connected{job="lispms",instance="good"}', values: 1x30}
      - {series: 'lispms_cluster_connected{job="lispms",instance="bad"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsClusterOutOfStep}
      - eval_time: 25m
        alertname: LispmsClusterOutOfStep
        exp_alerts:
          - exp_labels: {severity: critical, job: lispms, instance: bad}
            exp_annotations:
              summary: The node does not follow etcd, so its table drifts from the others. lispms status says why.
  - interval: 1m
    input_series:
      - {series: 'lispms_cluster_nodes{job="lispms",instance="good",state="down"}', values: 0x30}
      - {series: 'lispms_cluster_nodes{job="lispms",instance="bad",state="down"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsClusterNodeDown}
      - eval_time: 25m
        alertname: LispmsClusterNodeDown
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad, state: down}
            exp_annotations:
              summary: Another node of the cluster is down.
  - interval: 1m
    input_series:
      - {series: 'lispms_cluster_lag_seconds{job="lispms",instance="good"}', values: 0.01x30}
      - {series: 'lispms_cluster_lag_seconds{job="lispms",instance="bad"}', values: 3x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsClusterLagging}
      - eval_time: 25m
        alertname: LispmsClusterLagging
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: Changes take over a second to reach the node.
  - interval: 1m
    input_series:
      - {series: 'lispms_cluster_unpublished_changes{job="lispms",instance="good"}', values: 0x22 5000x1 0x6}
      - {series: 'lispms_cluster_unpublished_changes{job="lispms",instance="bad"}', values: 5000x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsClusterBacklog}
      - eval_time: 25m
        alertname: LispmsClusterBacklog
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: Registrations change faster than etcd takes them.
  - interval: 1m
    input_series:
      - {series: 'lispms_cluster_skipped_objects{job="lispms",instance="good"}', values: 0x30}
      - {series: 'lispms_cluster_skipped_objects{job="lispms",instance="bad"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsClusterObjectSkipped}
      - eval_time: 25m
        alertname: LispmsClusterObjectSkipped
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: An object of the cluster clashes with the node's configuration file, and is not in force there.
  - interval: 1m
    input_series:
      - {series: 'lispms_peer_lookups_total{job="lispms",instance="one",peer="good"}', values: 0+100x30}
      - {series: 'lispms_peer_lookup_failures_total{job="lispms",instance="one",peer="good"}', values: 0+5x30}
      - {series: 'lispms_peer_lookups_total{job="lispms",instance="one",peer="bad"}', values: 0+100x30}
      - {series: 'lispms_peer_lookup_failures_total{job="lispms",instance="one",peer="bad"}', values: 0+100x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsPeerNotAnswering}
      - eval_time: 25m
        alertname: LispmsPeerNotAnswering
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: one, peer: bad}
            exp_annotations:
              summary: Most lookups at a peer get no answer, so its customers cannot be reached.
  - interval: 1m
    input_series:
      - {series: 'lispms_upgrades_total{job="lispms",instance="good",result="error"}', values: 1x30}
      - {series: 'lispms_upgrades_total{job="lispms",instance="bad",result="error"}', values: 0x4 1x25}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsUpgradeRefused}
      - eval_time: 25m
        alertname: LispmsUpgradeRefused
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad, result: "error"}
            exp_annotations:
              summary: An upgrade was refused, and the old program goes on. The log says why.
  - interval: 1m
    input_series:
      - {series: 'lispms_xtr_upgrades_total{job="lispms",instance="good",result="error"}', values: 1x30}
      - {series: 'lispms_xtr_upgrades_total{job="lispms",instance="bad",result="error"}', values: 0x4 1x25}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsXTRUpgradeRefused}
      - eval_time: 25m
        alertname: LispmsXTRUpgradeRefused
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad, result: "error"}
            exp_annotations:
              summary: An upgrade was refused, and the router's old program goes on. The log says why.
  - interval: 1m
    input_series:
      - {series: 'lispms_probed_locators{job="lispms",instance="good",state="stopped"}', values: 0x20 2x4 0x5}
      - {series: 'lispms_probed_locators{job="lispms",instance="bad",state="stopped"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsLocatorsStopped}
      - eval_time: 25m
        alertname: LispmsLocatorsStopped
        exp_alerts:
          - exp_labels: {severity: info, job: lispms, instance: bad, state: stopped}
            exp_annotations:
              summary: Locators that are still mapped no longer answer probes. The log names them.
  - interval: 1m
    input_series:
      - {series: 'lispms_webhook_up{job="lispms",instance="good"}', values: 1x30}
      - {series: 'lispms_webhook_up{job="lispms",instance="bad"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsWebhookFailing}
      - eval_time: 25m
        alertname: LispmsWebhookFailing
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: A webhook gets no events. lispms status says why.
  - interval: 1m
    input_series:
      - {series: 'lispms_webhook_drops_total{job="lispms",instance="good"}', values: 0x30}
      - {series: 'lispms_webhook_drops_total{job="lispms",instance="bad"}', values: 0+1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsWebhookDropping}
      - eval_time: 25m
        alertname: LispmsWebhookDropping
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: Events for a webhook were dropped. lispms alerts still lists them.
  - interval: 1m
    input_series:
      - {series: 'lispms_site_up{job="lispms",instance="good"}', values: 1x30}
      - {series: 'lispms_site_up{job="lispms",instance="bad"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: LispmsSiteDown}
      - eval_time: 25m
        alertname: LispmsSiteDown
        exp_alerts:
          - exp_labels: {severity: warning, job: lispms, instance: bad}
            exp_annotations:
              summary: A site has no registration. This rule needs metrics.per_site.
