# A password that is kept and rotated in Vault. External Secrets copies it to a Secret, and the operator applies each change.
apiVersion: external-secrets.io/v1
kind: SecretStore
metadata: {name: vault, namespace: search}
spec:
  provider:
    vault:
      server: https://vault.example.com:8200
      path: secret
      version: v2
      auth:
        kubernetes:
          mountPath: kubernetes
          role: search
          serviceAccountRef: {name: default}
---
apiVersion: external-secrets.io/v1
kind: ExternalSecret
metadata: {name: reports-password, namespace: search}
spec:
  refreshInterval: 5m
  secretStoreRef: {kind: SecretStore, name: vault}
  target: {name: reports-password}
  data:
    - secretKey: password
      remoteRef: {key: manticore/reports, property: password}
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata: {name: reports, namespace: search}
spec:
  passwordSecretRef: {name: reports-password}
  permissions:
    - {actions: [read], targets: [products]}
  # The application reads this one, which changes only once Manticore accepts the new password.
  connectionSecret:
    name: reports-search
    data:
      DATABASE_URL: "mysql://{{ username | urlencode }}:{{ password | urlencode }}@{{ host }}:{{ sqlPort }}"
