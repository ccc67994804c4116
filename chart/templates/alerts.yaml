{{- if .Values.alerts.enabled }}
{{- $ours := printf "{namespace=%q,service=\"%s-metrics\"}" .Release.Namespace (include "manticore-auth.name" .) }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "manticore-auth.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "manticore-auth.labels" . | fromYaml) .Values.alerts.labels | toYaml | nindent 4 }}
spec:
  groups:
    - name: manticore-auth
      rules:
        - alert: ManticoreAuthNoLeader
          expr: absent(manticore_auth_leader{{ $ours }} == 1)
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: No operator replica holds the Lease, so no access is granted, revoked or expired.
        - alert: ManticoreAuthLeaderNotReady
          expr: manticore_auth_leader{{ $ours }} == 1 and manticore_auth_ready{{ $ours }} == 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: The leader has not loaded its resources, so it makes no pass. Its log says what it cannot list.
        - alert: ManticoreAuthNoPass
          expr: time() - manticore_auth_pass_due_timestamp_seconds{{ $ours }} > 600
          labels: {severity: critical}
          annotations:
            summary: {{`"The leader has owed {{ $labels.server }} a pass for {{ $value | humanizeDuration }}, so access may not end on time. Read its log."`}}
        - alert: ManticoreAuthNamespaceNotListed
          expr: manticore_auth_unlisted_namespaces{{ $ours }} > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: A watched namespace cannot be listed, so its changes are not seen and nothing is pruned. Each server's status names it.
        - alert: ManticoreAuthServerNotReady
          expr: manticore_auth_server_ready{{ $ours }} == 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: {{`"ManticoreServer {{ $labels.server }} is not ready. Its Ready condition says why."`}}
        - alert: ManticoreAuthUsersNotReady
          expr: manticore_auth_users_not_ready{{ $ours }} > 0 and manticore_auth_server_ready{{ $ours }} == 1
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: {{`"{{ $value }} ManticoreUsers of {{ $labels.server }} are not ready."`}}
        - alert: ManticoreAuthAccessOverdue
          expr: manticore_auth_overdue_users{{ $ours }} > 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: {{`"{{ $value }} users of {{ $labels.server }} may still have access that should have ended. Its status.overdueUsers names them."`}}
        - alert: ManticoreAuthUsersContested
          expr: manticore_auth_contested_users{{ $ours }} > 0
          labels: {severity: warning}
          annotations:
            summary: {{`"Something else keeps changing {{ $value }} users of {{ $labels.server }}. Its status.contestedUsers names them."`}}
        - alert: ManticoreAuthDriftCorrected
          expr: increase(manticore_auth_drift_corrections_total{{ $ours }}[15m]) > 0
          labels: {severity: warning}
          annotations:
            summary: {{`"Somebody changed users on {{ $labels.server }} by hand. The DriftCorrected and Dropped Events say what."`}}
{{- end }}
