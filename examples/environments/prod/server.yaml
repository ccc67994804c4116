apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreServer
metadata:
  name: search
  namespace: prod
spec:
  endpoints: ["search.prod.svc:9306"]
  admin:
    username: reconciler
    passwordSecretRef: {name: prod-reconciler}
