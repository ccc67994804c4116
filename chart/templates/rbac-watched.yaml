{{- if and .Values.rbac.create .Values.rbac.clusterRoles .Values.watchNamespaces }}
{{- $name := include "manticore-auth.qualifiedName" . }}
# A namespace's Roles are deleted together with its users. This role is not, and is bound only in the watched namespaces.
# The operator puts a finalizer on each binding, and removes it after the last user, or if the binding is deleted alone.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-deletion
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
rules:
  {{- include "manticore-auth.rules" . }}
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [rolebindings]
    resourceNames: [{{ $name }}-deletion]
    verbs: [get, list, watch, patch]
{{- range .Values.watchNamespaces }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-deletion
  namespace: {{ quote . }}
  labels: {{- include "manticore-auth.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $name }}-deletion
{{ include "manticore-auth.subjects" $ }}
{{- end }}
---
# For `namespaceSelector`, and to tell a namespace that has gone from one that the operator may not list.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-namespaces
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [namespaces]
    resourceNames: {{ toJson .Values.watchNamespaces }}
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}-namespaces
  labels: {{- include "manticore-auth.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $name }}-namespaces
{{ include "manticore-auth.subjects" . }}
{{- end }}
