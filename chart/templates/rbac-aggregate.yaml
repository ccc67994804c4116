{{- if and .Values.rbac.create .Values.rbac.aggregate (empty .Values.watchNamespaces) }}
# Not servers, which make the operator connect to any address, nor the policies that guard them.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "manticore-auth.qualifiedName" . }}-edit
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [manticore-auth.dev]
    resources: [manticoreroles, manticoreusers, manticoregrants]
    verbs: [create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "manticore-auth.qualifiedName" . }}-view
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [manticore-auth.dev]
    resources: [manticoreservers, manticoreroles, manticoreusers, manticorepolicies, manticoregrants]
    verbs: [get, list, watch]
{{- end }}
