# Each user has a `username`, so that a Kustomize `namePrefix` renames the object and not the account.
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: reconciler
  namespace: staging
spec:
  serverRef: {name: search}
  username: reconciler
  passwordSecretRef: {name: staging-reconciler}
  permissions:
    - actions: [admin]
      targets: ["*"]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: storefront
  namespace: staging
spec:
  serverRef: {name: search}
  username: storefront
  roles: [catalogue-reader]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: indexer
  namespace: staging
spec:
  serverRef: {name: search}
  username: indexer
  roles: [indexer]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: developers
  namespace: staging
spec:
  serverRef: {name: search}
  username: developers
  permissions:
    - actions: [read, write, schema]
      targets: ["*"]
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: dashboards
  namespace: staging
spec:
  serverRef: {name: search}
  username: dashboards
  roles: [analyst]
