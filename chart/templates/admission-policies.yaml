{{- /*
The API server refuses the mistakes of files/checks.yaml. Rules in the CRDs could not do this: they need a limit on the length of
every list, and they refuse any edit of a list that has a stored mistake, even one that takes access away.
*/ -}}

{{- /* CEL for the values that a check refuses in the object `.root`: a list for each item of the path's `[].`. */ -}}
{{- define "manticore-auth.mistakes" -}}
{{- $parts := splitList "[]." .path -}}
{{- $items := ternary (printf "self.?%s.orValue([])" (first $parts | replace "." ".?")) "[self]" (gt (len $parts) 1) -}}
{{- $field := printf "item.?%s" (last $parts | trimSuffix "[]" | replace "." ".?") -}}
{{- $values := printf (ternary "%s.orValue([])" "[?%s]" (hasSuffix "[]" .path)) $field -}}
[{{ .root }}].map(self, {{ $items }}.map(item, {{ $values }}.filter(value, {{ .refuse }})))[0]
{{- end -}}

{{- $enabled := dig "admissionPolicies" "enabled" nil .Values.AsMap }}
{{- if kindIs "invalid" $enabled }}
{{- $enabled = and .Values.crds.install (.Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/ValidatingAdmissionPolicy") }}
{{- end }}
{{- if $enabled }}
{{- $file := .Files.Get "files/checks.yaml" | fromYaml }}
{{- range $plural, $fields := required "files/checks.yaml cannot be read" $file.kinds }}
{{- $name := printf "%s.%s" (include "manticore-auth.qualifiedName" $) $plural }}
{{- $variables := list (dict "name" "old" "expression" "oldObject == null ? dyn({}) : dyn(oldObject)") }}
{{- $validations := list }}
{{- range $path, $names := $fields }}
{{- range $names }}
{{- range required (printf "files/checks.yaml has no check %s" .) (index $file.checks .) }}
{{- $stored := printf "stored%d" (len $validations) }}
{{- $added := printf "added%d" (len $validations) }}
{{- $before := include "manticore-auth.mistakes" (dict "root" "variables.old" "path" $path "refuse" .refuse) }}
{{- $after := include "manticore-auth.mistakes" (dict "root" "dyn(object)" "path" $path "refuse" .refuse) }}
{{- /* Only a mistake that the stored object lacks is refused, so that an invalid object can still be disabled or mended in steps. */}}
{{- $isKnown := ternary "size(known) > 0" "value in known" (hasKey . "isLimit") }}
{{- $new := printf "%s.map(values, values.filter(value, !variables.%s.exists(known, %s))).filter(values, size(values) > 0)" $after $stored $isKnown }}
{{- $variables = concat $variables (list (dict "name" $stored "expression" $before) (dict "name" $added "expression" $new)) }}
{{- $validation := dict "expression" (printf "size(variables.%s) == 0" $added) "message" (printf "%s: %s; %s" $path (replace "{}" "…" .message) .help) }}
{{- if contains "{}" .message }}
{{- $_ := set $validation "messageExpression" (printf "%q.replace('{}', string(variables.%s[0][0])) + %q" (printf "%s: %s; " $path .message) $added .help) }}
{{- end }}
{{- $validations = append $validations $validation }}
{{- end }}
{{- end }}
{{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "manticore-auth.labels" $ | nindent 4 }}
spec:
  # An object that is too large for CEL's budget is accepted. The operator checks everything again.
  failurePolicy: Ignore
  matchConstraints:
    resourceRules:
      - apiGroups: [manticore-auth.dev]
        apiVersions: [v1alpha1]
        operations: [CREATE, UPDATE]
        resources: [{{ $plural }}]
  matchConditions:
    - name: new-spec
      expression: oldObject == null || object.?spec != oldObject.?spec
  variables: {{- toYaml $variables | nindent 4 }}
  validations: {{- toYaml $validations | nindent 4 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "manticore-auth.labels" $ | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
{{- end }}
