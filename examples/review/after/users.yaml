apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: reconciler
  labels: {env: production}
spec:
  permissions:
    - actions: [admin]
      targets: ["*"]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: billing
  labels: {env: production}
spec:
  permissions:
    - actions: [read, write]
      targets: [payments]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: dashboards
  labels: {env: production}
spec:
  roles: [analyst]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: forecasts
  labels: {env: production}
spec:
  roles: [analyst]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: notebooks
  labels: {env: staging}
spec:
  roles: [analyst]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: indexer
  labels: {env: production}
spec:
  permissions:
    - actions: [write]
      targets: [products, "logs_eu_*"]
