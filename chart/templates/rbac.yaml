{{- define "manticore-auth.rules" }}
  - apiGroups: [manticore-auth.dev]
    resources: [manticoreservers, manticoreroles, manticoreusers, manticorepolicies, manticoregrants]
    verbs: [get, list, watch]
  # For the finalizer, and the annotation that makes a restored user wait for its Secret.
  - apiGroups: [manticore-auth.dev]
    resources: [manticoreusers]
    verbs: [patch]
  - apiGroups: [manticore-auth.dev]
    resources: [manticoreservers/status, manticoreroles/status, manticoreusers/status, manticorepolicies/status, manticoregrants/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # To tell a server that was deleted with its namespace from one that was deleted alone.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [get]
{{- end }}
{{- if .Values.rbac.create }}
{{- $kind := ternary "ClusterRole" "Role" (empty .Values.watchNamespaces) }}
{{- range .Values.watchNamespaces | default (list "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ include "manticore-auth.qualifiedName" $ }}
  {{- with . }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "manticore-auth.labels" $ | nindent 4 }}
rules:
  {{- include "manticore-auth.rules" $ }}
  {{- if not . }}
  # For `namespaceSelector`.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ include "manticore-auth.qualifiedName" $ }}
  {{- with . }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "manticore-auth.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ include "manticore-auth.qualifiedName" $ }}
{{ include "manticore-auth.subjects" $ }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ include "manticore-auth.name" . }}-lease
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
rules:
  # RBAC cannot limit `create` by name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ include "manticore-auth.name" . }}]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ include "manticore-auth.name" . }}-lease
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ include "manticore-auth.name" . }}-lease
{{ include "manticore-auth.subjects" . }}
{{- end }}
