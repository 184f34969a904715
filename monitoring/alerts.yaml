# Prometheus alerting rules for consentd. They expect the replicas of one ledger in a
# job named consentd. docs/monitoring.md says what to do about each.
groups:
  - name: consentd
    rules:
      - alert: ConsentDown
        expr: up{job="consentd"} == 0 or absent(up{job="consentd"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: consentd does not answer, so its firewall gets no verdicts.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdown

      - alert: ConsentNotReady
        # A large ledger takes minutes to load.
        expr: consent_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The replica has not been ready for ten minutes.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentnotready

      - alert: ConsentFailingClosed
        # The few that a restart causes do not last this long.
        expr: increase(consent_check_failclosed_total[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: The veto refuses messages because the replica is in doubt.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentfailingclosed

      - alert: ConsentChainBroken
        expr: consent_audit_chain_broken == 1
        labels: {severity: critical}
        annotations:
          summary: The ledger fails its check. The replica has stopped writing, and fails closed.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentchainbroken

      - alert: ConsentChainUnverified
        # Before the first verification, it counts from the start.
        expr: time() - (consent_audit_verified_timestamp_seconds > 0 or process_start_time_seconds and consent_audit_verified_timestamp_seconds == 0) > 26 * 3600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The chain has not been verified for over a day.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentchainunverified

      - alert: ConsentUpkeepFailing
        # A job that fails is tried again after 15 minutes.
        expr: consent_upkeep_failing == 1
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: The daily {{ $labels.task }} keeps failing.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentupkeepfailing

      - alert: ConsentStopConsumerLag
        expr: consent_stop_consumer_lag_seconds > 2
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: STOPs take over two seconds to come into force.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentstopconsumerlag

      - alert: ConsentMOsDropped
        # After a long outage the counter is above 0 in its first sample.
        expr: increase(consent_stop_mo_dropped_total[1h]) > 0 or (consent_stop_mo_dropped_total > 0 unless consent_stop_mo_dropped_total offset 1h)
        labels: {severity: critical}
        annotations:
          summary: The stream has removed MOs before they were read. Some may have been STOPs.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentmosdropped

      - alert: ConsentDeadLetters
        expr: max by (job) (consent_stop_dead_letters) > 0
        labels: {severity: critical}
        annotations:
          summary: MOs could not be handled. Some may be STOPs.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdeadletters

      - alert: ConsentStopsHeld
        expr: max by (job) (consent_stop_held) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: STOPs wait for a sender that no tenant has.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentstopsheld

      - alert: ConsentRelayBehind
        expr: consent_relay_lag_entries > 0 and increase(consent_relay_published_total[5m]) == 0 or consent_relay_lag_entries > 100000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Nothing, or too little, is being published on {{ $labels.stream }}.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentrelaybehind

      - alert: ConsentDndStale
        # A daily run ends a little over 24 hours after the one before it.
        expr: max by (job) (consent_dnd_age_seconds) > 24 * 3600
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No sync of the do-not-disturb list has succeeded for 24 hours.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdndstale

      - alert: ConsentDndSignatureOld
        expr: max by (job) (consent_dnd_signature_age_seconds) > 3 * 24 * 3600
        labels: {severity: warning}
        annotations:
          summary: The regulator has signed no new list for three days.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdndsignatureold

      - alert: ConsentDndKeyExpiring
        expr: (min by (job, fingerprint) (consent_dnd_key_expiry_timestamp_seconds) - time() > 0) < 30 * 24 * 3600
        labels: {severity: warning}
        annotations:
          summary: The regulator's key {{ $labels.fingerprint }} expires within 30 days.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentdndkeyexpiring

      - alert: ConsentSmppLinkDown
        # One replica holds a link, and the others stand by.
        expr: max by (job, link) (consent_smpp_link_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica has the SMPP link {{ $labels.link }} bound, so its STOPs do not arrive.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentsmpplinkdown

      - alert: ConsentSmppRepliesFailing
        expr: increase(consent_smpp_replies_total{result="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Replies on the SMPP link {{ $labels.link }} have failed for good.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentsmpprepliesfailing

      - alert: ConsentVetoRefusing
        expr: increase(consent_veto_refused_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The veto socket refuses connections.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentvetorefusing

      - alert: ConsentVetoBadChecks
        expr: increase(consent_veto_invalid_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The firewall keeps sending checks with bad arguments.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentvetobadchecks

      - alert: ConsentApiFailing
        expr: increase(consent_api_failures_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Calls over {{ $labels.transport }} keep failing inside consentd.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentapifailing

      - alert: ConsentErasureLate
        expr: max by (job) (consent_erasure_oldest_seconds) > 3 * 24 * 3600
        labels: {severity: warning}
        annotations:
          summary: An erasure has waited for three of its 30 days.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consenterasurelate

      - alert: ConsentConfigRefused
        expr: consent_config_reload_success == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The configuration on disk has a mistake. A restart would fail.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentconfigrefused

      - alert: ConsentWebhookLate
        expr: max by (job, tenant, endpoint) (consent_webhook_oldest_seconds) > 3600
        labels: {severity: warning}
        annotations:
          summary: The webhook {{ $labels.endpoint }} of tenant {{ $labels.tenant }} is over an hour behind.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentwebhooklate

      - alert: ConsentWebhookGivenUp
        expr: increase(consent_webhook_given_up_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: The webhook {{ $labels.endpoint }} of tenant {{ $labels.tenant }} has refused messages for good.
          runbook_url: https://github.com/ghasi/consentd/blob/main/docs/monitoring.md#consentwebhookgivenup
