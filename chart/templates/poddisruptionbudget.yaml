{{- if .Values.podDisruptionBudget.enabled }}
apiVersion: policy/{{ ternary "v1" "v1beta1" (semverCompare ">=1.21.0-0" .Capabilities.KubeVersion.Version) }}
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
