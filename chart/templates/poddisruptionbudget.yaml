{{- if .Values.podDisruptionBudget.enabled }}
apiVersion: policy/{{ ternary "v1" "v1beta1" (.Capabilities.APIVersions.Has "policy/v1") }}
kind: PodDisruptionBudget
metadata:
  name: {{ include "manticore-auth.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "manticore-auth.selector" . | nindent 6 }}
{{- end }}
