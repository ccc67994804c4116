apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreServer
metadata: {name: search, namespace: search}
spec:
  endpoints: ["manticore.search.svc:9306"]
  # What connection Secrets tell clients.
  connection: {host: manticore.search.svc, sqlPort: 9306, httpPort: 9308}
  admin:
    username: reconciler
    passwordSecretRef: {name: search-admin}
  tenants:
    - namespaces: [shop]
      usernames: ["shop_*"]
      actions: [read, write]
      targets: ["shop_*"]
