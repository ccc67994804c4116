{{- define "manticore-auth.name" -}}
{{- ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains .Chart.Name .Release.Name) | trunc 54 | trimSuffix "-" -}}
{{- end -}}

{{/* For objects outside the release's namespace, where two releases of one name would meet. */}}
{{- define "manticore-auth.qualifiedName" -}}
{{ include "manticore-auth.name" . }}.{{ .Release.Namespace }}
{{- end -}}

{{- define "manticore-auth.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (include "manticore-auth.name" .) }}
{{- end -}}

{{- define "manticore-auth.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "manticore-auth.labels" -}}
{{ include "manticore-auth.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "manticore-auth.subjects" -}}
subjects:
  - kind: ServiceAccount
    name: {{ include "manticore-auth.serviceAccount" . | quote }}
    namespace: {{ .Release.Namespace | quote }}
{{- end -}}
