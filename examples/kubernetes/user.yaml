apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreRole
metadata: {name: catalogue-reader, namespace: search}
spec:
  permissions:
    - actions: [read]
      targets: [products]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata: {name: storefront, namespace: search}
spec:
  roles: [catalogue-reader]
