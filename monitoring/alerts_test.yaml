# promtool test rules alerts_test.yaml
# Each alert is quiet at one moment, and fires at another.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="consentd",instance="a"}', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: ConsentDown, eval_time: 11m}
      - alertname: ConsentDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd, instance: a}
            exp_annotations:
              summary: consentd does not answer, so its firewall gets no verdicts.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdown

  - interval: 1m
    input_series:
      - {series: 'consent_ready{job="consentd",instance="a"}', values: 0x5 1x3 0x20}
    alert_rule_test:
      - {alertname: ConsentNotReady, eval_time: 15m}
      - alertname: ConsentNotReady
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a}
            exp_annotations:
              summary: The replica has not been ready for ten minutes.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentnotready

  - interval: 1m
    input_series:
      - {series: 'consent_check_failclosed_total{job="consentd",instance="a"}', values: 0 0 50x8 60+10x9}
    alert_rule_test:
      - {alertname: ConsentFailingClosed, eval_time: 5m}
      - alertname: ConsentFailingClosed
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd, instance: a}
            exp_annotations:
              summary: The veto refuses messages because the replica is in doubt.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentfailingclosed

  - interval: 1m
    input_series:
      - {series: 'consent_audit_chain_broken{job="consentd",instance="a"}', values: 0x9 1x9}
    alert_rule_test:
      - {alertname: ConsentChainBroken, eval_time: 9m}
      - alertname: ConsentChainBroken
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd, instance: a}
            exp_annotations:
              summary: The ledger fails its check. The replica has stopped writing, and fails closed.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentchainbroken

  - interval: 1m
    input_series:
      - {series: 'consent_audit_verified_timestamp_seconds{job="consentd",instance="a"}', values: 0x1700}
      - {series: 'process_start_time_seconds{job="consentd",instance="a"}', values: 3600x1700}
    alert_rule_test:
      - {alertname: ConsentChainUnverified, eval_time: 1600m}
      - alertname: ConsentChainUnverified
        eval_time: 1660m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a}
            exp_annotations:
              summary: The chain has not been verified for over a day.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentchainunverified

  - interval: 1m
    input_series:
      - {series: 'consent_upkeep_failing{job="consentd",instance="a",task="compact"}', values: 1x15 0x3 1x30}
    alert_rule_test:
      - {alertname: ConsentUpkeepFailing, eval_time: 30m}
      - alertname: ConsentUpkeepFailing
        eval_time: 41m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a, task: compact}
            exp_annotations:
              summary: The daily compact keeps failing.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentupkeepfailing

  - interval: 1m
    input_series:
      - {series: 'consent_stop_consumer_lag_seconds{job="consentd",instance="a"}', values: 0 9 0x7 30x9}
    alert_rule_test:
      - {alertname: ConsentStopConsumerLag, eval_time: 10m}
      - alertname: ConsentStopConsumerLag
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd, instance: a}
            exp_annotations:
              summary: STOPs take over two seconds to come into force.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentstopconsumerlag

  - interval: 1m
    input_series:
      - {series: 'consent_stop_mo_dropped_total{job="consentd",instance="a"}', values: _x10 7x100}
    alert_rule_test:
      - {alertname: ConsentMOsDropped, eval_time: 80m}
      - alertname: ConsentMOsDropped
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd, instance: a}
            exp_annotations:
              summary: The stream has removed MOs before they were read. Some may have been STOPs.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentmosdropped

  - interval: 1m
    input_series:
      - {series: 'consent_stop_dead_letters{job="consentd",instance="a"}', values: 0x9 2x9}
      - {series: 'consent_stop_dead_letters{job="consentd",instance="b"}', values: 0x9 2x9}
    alert_rule_test:
      - {alertname: ConsentDeadLetters, eval_time: 9m}
      - alertname: ConsentDeadLetters
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd}
            exp_annotations:
              summary: MOs could not be handled. Some may be STOPs.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdeadletters

  - interval: 1m
    input_series:
      - {series: 'consent_stop_held{job="consentd",instance="a"}', values: 0x9 3x9}
    alert_rule_test:
      - {alertname: ConsentStopsHeld, eval_time: 13m}
      - alertname: ConsentStopsHeld
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd}
            exp_annotations:
              summary: STOPs wait for a sender that no tenant has.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentstopsheld

  - interval: 1m
    input_series:
      - {series: 'consent_relay_lag_entries{job="consentd",instance="a",stream="CONSENT_EVENTS"}', values: 5x60}
      - {series: 'consent_relay_published_total{job="consentd",instance="a",stream="CONSENT_EVENTS"}', values: 0+10x20 200x40}
    alert_rule_test:
      - {alertname: ConsentRelayBehind, eval_time: 25m}
      - alertname: ConsentRelayBehind
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a, stream: CONSENT_EVENTS}
            exp_annotations:
              summary: Nothing, or too little, is being published on CONSENT_EVENTS.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentrelaybehind

  - interval: 1m
    input_series:
      - {series: 'consent_dnd_age_seconds{job="consentd",instance="a"}', values: 86100+60x30}
    alert_rule_test:
      - {alertname: ConsentDndStale, eval_time: 12m}
      - alertname: ConsentDndStale
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd}
            exp_annotations:
              summary: No sync of the do-not-disturb list has succeeded for 24 hours.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdndstale

  - interval: 1m
    input_series:
      - {series: 'consent_dnd_signature_age_seconds{job="consentd",instance="a"}', values: 258900+60x30}
    alert_rule_test:
      - {alertname: ConsentDndSignatureOld, eval_time: 4m}
      - alertname: ConsentDndSignatureOld
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd}
            exp_annotations:
              summary: The regulator has signed no new list for three days.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdndsignatureold

  - interval: 1m
    input_series:
      - {series: 'consent_dnd_key_expiry_timestamp_seconds{job="consentd",instance="a",fingerprint="NEW"}', values: 2592600x30}
      - {series: 'consent_dnd_key_expiry_timestamp_seconds{job="consentd",instance="a",fingerprint="EXPIRED"}', values: 1x30}
    alert_rule_test:
      - {alertname: ConsentDndKeyExpiring, eval_time: 9m}
      - alertname: ConsentDndKeyExpiring
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, fingerprint: NEW}
            exp_annotations:
              summary: The regulator's key NEW expires within 30 days.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdndkeyexpiring

  - interval: 1m
    input_series:
      - {series: 'consent_smpp_link_up{job="consentd",instance="a",link="op"}', values: 1x9 0x9}
      - {series: 'consent_smpp_link_up{job="consentd",instance="b",link="op"}', values: 0x19}
    alert_rule_test:
      - {alertname: ConsentSmppLinkDown, eval_time: 9m}
      - alertname: ConsentSmppLinkDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd, link: op}
            exp_annotations:
              summary: No replica has the SMPP link op bound, so its STOPs do not arrive.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentsmpplinkdown

  - interval: 1m
    input_series:
      - {series: 'consent_smpp_replies_total{job="consentd",instance="a",link="op",result="failed"}', values: 0x9 1x9}
      - {series: 'consent_smpp_replies_total{job="consentd",instance="a",link="op",result="sent"}', values: 0+5x19}
    alert_rule_test:
      - {alertname: ConsentSmppRepliesFailing, eval_time: 9m}
      - alertname: ConsentSmppRepliesFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a, link: op, result: failed}
            exp_annotations:
              summary: Replies on the SMPP link op have failed for good.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentsmpprepliesfailing

  - interval: 1m
    input_series:
      - {series: 'consent_veto_refused_total{job="consentd",instance="a"}', values: 0x9 4x9}
    alert_rule_test:
      - {alertname: ConsentVetoRefusing, eval_time: 9m}
      - alertname: ConsentVetoRefusing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, job: consentd, instance: a}
            exp_annotations:
              summary: The veto socket refuses connections.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentvetorefusing

  - interval: 1m
    input_series:
      - {series: 'consent_veto_invalid_total{job="consentd",instance="a"}', values: 0 1x9 2+1x30}
    alert_rule_test:
      - {alertname: ConsentVetoBadChecks, eval_time: 20m}
      - alertname: ConsentVetoBadChecks
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a}
            exp_annotations:
              summary: The firewall keeps sending checks with bad arguments.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentvetobadchecks

  - interval: 1m
    input_series:
      - {series: 'consent_api_failures_total{job="consentd",instance="a",transport="grpc"}', values: 0 1x9 2+1x30}
    alert_rule_test:
      - {alertname: ConsentApiFailing, eval_time: 15m}
      - alertname: ConsentApiFailing
        eval_time: 23m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a, transport: grpc}
            exp_annotations:
              summary: Calls over grpc keep failing inside consentd.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentapifailing

  - interval: 1m
    input_series:
      - {series: 'consent_erasure_oldest_seconds{job="consentd",instance="a"}', values: 258900+60x30}
    alert_rule_test:
      - {alertname: ConsentErasureLate, eval_time: 4m}
      - alertname: ConsentErasureLate
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd}
            exp_annotations:
              summary: An erasure has waited for three of its 30 days.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consenterasurelate

  - interval: 1m
    input_series:
      - {series: 'consent_config_reload_success{job="consentd",instance="a"}', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: ConsentConfigRefused, eval_time: 13m}
      - alertname: ConsentConfigRefused
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a}
            exp_annotations:
              summary: The configuration on disk has a mistake. A restart would fail.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentconfigrefused

  - interval: 1m
    input_series:
      - {series: 'consent_webhook_oldest_seconds{job="consentd",instance="a",tenant="t",endpoint="crm"}', values: 3300+60x20}
    alert_rule_test:
      - {alertname: ConsentWebhookLate, eval_time: 4m}
      - alertname: ConsentWebhookLate
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, tenant: t, endpoint: crm}
            exp_annotations:
              summary: The webhook crm of tenant t is over an hour behind.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentwebhooklate

  - interval: 1m
    input_series:
      - {series: 'consent_webhook_given_up_total{job="consentd",instance="a",tenant="t",endpoint="crm"}', values: 0x9 1x9}
    alert_rule_test:
      - {alertname: ConsentWebhookGivenUp, eval_time: 9m}
      - alertname: ConsentWebhookGivenUp
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: consentd, instance: a, tenant: t, endpoint: crm}
            exp_annotations:
              summary: The webhook crm of tenant t has refused messages for good.
              runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentwebhookgivenup
