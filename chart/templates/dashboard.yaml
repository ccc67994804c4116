{{- if .Values.dashboard.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "manticore-auth.name" . }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "manticore-auth.labels" . | fromYaml) .Values.dashboard.labels | toYaml | nindent 4 }}
data:
  manticore-auth.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
