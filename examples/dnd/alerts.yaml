# Prometheus alerting rules for the do-not-disturb list.
groups:
  - name: consentd-dnd
    rules:
      - alert: ConsentDndStale
        expr: consent_dnd_age_seconds > 24 * 3600
        # A daily run ends a little over 24 hours after the one before it.
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No sync of the do-not-disturb list has succeeded for 24 hours; `consentd dnd status` says why.
      - alert: ConsentDndSignatureOld
        expr: consent_dnd_signature_age_seconds > 3 * 24 * 3600
        labels: {severity: warning}
        annotations:
          summary: The regulator has signed no new list for three days.
      - alert: ConsentDndKeyExpiring
        expr: (consent_dnd_key_expiry_timestamp_seconds - time() > 0) < 30 * 24 * 3600
        labels: {severity: warning}
        annotations:
          summary: The regulator's key {{ $labels.fingerprint }} expires within 30 days.
