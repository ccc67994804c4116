# Health for all four kinds. A wildcard works only under this one key.
apiVersion: v1
kind: ConfigMap
metadata: {name: argocd-cm, namespace: argocd}
data:
  resource.customizations: |
    "manticore-auth.dev/*":
      health.lua: |
        local status = obj.status
        if status == nil or status.conditions == nil or status.observedGeneration ~= obj.metadata.generation then
          return {status = "Progressing", message = "Waiting for the operator"}
        end
        local ready = status.conditions[1]
        local waiting = {Progressing = "Progressing", AwaitingSecret = "Progressing", AwaitingApproval = "Suspended", OutOfSync = "Suspended"}
        local health = ready.status == "True" and "Healthy" or waiting[ready.reason] or "Degraded"
        return {status = health, message = ready.message}
