apiVersion: manticore-auth.dev/v1alpha1
kind: ManticorePolicy
metadata:
  name: guardrails
spec:
  rules:
    - name: one-administrator
      actions: [admin]
      except: [{names: [reconciler]}]
    - name: staging-stays-out
      users: [{labels: {env: staging}}]
      targets: ["prod_*"]
    - name: brief-schema-changes
      actions: [schema]
      expireWithin: 1d
    - name: payments
      actions: [read]
      targets: [payments]
      except: [{names: [billing]}]
      message: card data stays with the billing service
