# These have no namespace, so the users of every environment can name them.
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreRole
metadata:
  name: catalogue-reader
spec:
  permissions:
    - actions: [read]
      targets: [products, prices]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreRole
metadata:
  name: log-reader
spec:
  permissions:
    - actions: [read]
      targets: ["logs_*"]
    - actions: [read]
      targets: [logs_private]
      effect: Deny
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreRole
metadata:
  name: analyst
spec:
  roles: [catalogue-reader, log-reader]
  permissions:
    - actions: [read]
      targets: ["orders_*"]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreRole
metadata:
  name: indexer
spec:
  roles: [catalogue-reader]
  permissions:
    - actions: [write]
      targets: [products, prices, "logs_*"]
