{{- /* After `helm upgrade --reuse-values` from 0.1.0 there is no `dashboard` at all. */}}
{{- if (.Values.dashboard).enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "manticore-auth.name" . }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "manticore-auth.labels" . | fromYaml) (.Values.dashboard.labels | default dict) | toYaml | nindent 4 }}
data:
  manticore-auth.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
