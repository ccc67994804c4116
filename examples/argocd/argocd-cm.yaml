# Health for all our kinds. A wildcard works only under this one key.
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
        -- Degraded fails a sync, so it is only for what waiting cannot mend.
        for _, condition in ipairs(status.conditions) do
          if condition.type == "Stalled" and condition.status == "True" then
            return {status = "Degraded", message = condition.message}
          end
        end
        -- A grant is not ready outside its time window, and nothing is wrong with it.
        local byReason = {AwaitingApproval = "Suspended", OutOfSync = "Suspended", Scheduled = "Healthy", Expired = "Healthy"}
        local health = ready.status == "True" and "Healthy" or byReason[ready.reason] or "Progressing"
        return {status = health, message = ready.message}
