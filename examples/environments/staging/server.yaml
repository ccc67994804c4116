apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreServer
metadata:
  name: search
  namespace: staging
spec:
  endpoints: ["search.staging.svc:9306"]
  admin:
    username: reconciler
    passwordSecretRef: {name: staging-reconciler}
