apiVersion: v1
kind: Service
metadata:
  name: {{ include "manticore-auth.name" . }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "manticore-auth.selector" . | nindent 4 }}
  ports:
    - {name: http, protocol: TCP, port: {{ .Values.listen.port }}, targetPort: http}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "manticore-auth.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "manticore-auth.labels" . | fromYaml) .Values.serviceMonitor.labels | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "manticore-auth.selector" . | nindent 6 }}
  endpoints:
    - {port: http, path: /metrics, interval: {{ .Values.serviceMonitor.interval }}}
{{- end }}
