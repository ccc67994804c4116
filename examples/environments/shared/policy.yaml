# Without a namespace, it binds the users of every server.
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticorePolicy
metadata:
  name: guardrails
spec:
  rules:
    - name: one-administrator
      actions: [admin]
      except: [{names: [reconciler]}]
