{{- /* Helm never upgrades a chart's crds/ folder, so they are templates. Deleting one would delete every resource of its kind. */ -}}
{{- if .Values.crds.install }}
{{- range .Files.Get "files/crds.yaml" | trimPrefix "---\n" | splitList "\n---\n" }}
{{- $crd := fromYaml . }}
{{- with lookup "apiextensions.k8s.io/v1" "CustomResourceDefinition" "" $crd.metadata.name }}
{{- $owner := printf "%s/%s" (dig "annotations" "meta.helm.sh/release-namespace" "" .metadata) (dig "annotations" "meta.helm.sh/release-name" "" .metadata) }}
{{- if ne $owner (printf "%s/%s" $.Release.Namespace $.Release.Name) }}
{{- fail (printf "the CRD %s is already installed, by kubectl or by another release. Add `--set crds.install=false` to leave the CRDs as they are, and upgrade them where they came from. Do not delete them: that deletes every resource of their kinds" .metadata.name) }}
{{- end }}
{{- end }}
{{- $_ := set $crd.metadata "labels" (include "manticore-auth.labels" $ | fromYaml) }}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep" "argocd.argoproj.io/sync-options" "Prune=false,Delete=false") }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
