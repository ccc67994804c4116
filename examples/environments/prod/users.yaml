# Each user has a `username`, so that a Kustomize `namePrefix` renames the object and not the account.
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: reconciler
  namespace: prod
spec:
  serverRef: {name: search}
  username: reconciler
  passwordSecretRef: {name: prod-reconciler}
  permissions:
    - actions: [admin]
      targets: ["*"]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: storefront
  namespace: prod
spec:
  serverRef: {name: search}
  username: storefront
  roles: [catalogue-reader]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: indexer
  namespace: prod
spec:
  serverRef: {name: search}
  username: indexer
  roles: [indexer]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: dashboards
  namespace: prod
spec:
  serverRef: {name: search}
  username: dashboards
  roles: [analyst]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: auditor
  namespace: prod
spec:
  serverRef: {name: search}
  username: auditor
  roles: [analyst]
  expiresAt: 2099-03-31T00:00:00Z
