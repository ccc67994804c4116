# Tells Kustomize which fields name other objects, so that `namePrefix` and `nameSuffix` change them too.
nameReference:
  - kind: ManticoreRole
    group: manticore-auth.dev
    fieldSpecs:
      - {kind: ManticoreUser, path: spec/roles}
      - {kind: ManticoreRole, path: spec/roles}
      - {kind: ManticoreGrant, path: spec/roles}
  - kind: ManticoreUser
    group: manticore-auth.dev
    fieldSpecs:
      - {kind: ManticoreGrant, path: spec/users}
  - kind: ManticoreServer
    group: manticore-auth.dev
    fieldSpecs:
      - {kind: ManticoreUser, path: spec/serverRef/name}
  - kind: Secret
    version: v1
    fieldSpecs:
      - {kind: ManticoreUser, path: spec/passwordSecretRef/name}
      - {kind: ManticoreServer, path: spec/admin/passwordSecretRef/name}
      - {kind: ManticoreServer, path: spec/tls/caSecretRef/name}
      - {kind: ManticoreServer, path: spec/tls/clientCertSecretRef/name}
