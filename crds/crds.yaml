---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: manticoreservers.manticore-auth.dev
spec:
  group: manticore-auth.dev
  scope: Namespaced
  names:
    kind: ManticoreServer
    listKind: ManticoreServerList
    plural: manticoreservers
    singular: manticoreserver
    shortNames:
    - mcserver
    categories:
    - manticore
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Version
      type: string
      jsonPath: .status.version
    - name: Users
      type: integer
      jsonPath: .status.users
    - name: Undeclared
      type: integer
      jsonPath: .status.undeclaredCount
    - name: Plan
      type: string
      jsonPath: .status.plan.digest
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    schema:
      openAPIV3Schema:
        description: A Manticore server or cluster, and how its users are managed.
        type: object
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            type: object
            properties:
              endpoints:
                type: array
                items:
                  type: string
                description: Every node, as `host:port` of its MySQL listener. The port defaults to 9306.
              resolveAll:
                type: boolean
                description: True makes each address of an endpoint's name a node, as behind a headless Service.
              admin:
                type: object
                properties:
                  username:
                    type: string
                    description: Its name.
                    minLength: 1
                  passwordSecretRef:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The Secret's name.
                        minLength: 1
                        maxLength: 253
                      key:
                        type: string
                        description: The key inside it. The default is `password`, and `ca.crt` for a CA.
                        minLength: 1
                        maxLength: 253
                    required:
                    - name
                    description: Where its password is kept. It may be left out where a ManticoreUser declares the account.
                required:
                - username
                description: The account that makes the changes. It needs only `admin` on `*`.
              tls:
                type: object
                properties:
                  caSecretRef:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The Secret's name.
                        minLength: 1
                        maxLength: 253
                      key:
                        type: string
                        description: The key inside it. The default is `password`, and `ca.crt` for a CA.
                        minLength: 1
                        maxLength: 253
                    required:
                    - name
                    description: The CA certificates to trust, in PEM. The default is the system's.
                  clientCertSecretRef:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The Secret's name.
                        minLength: 1
                        maxLength: 253
                    required:
                    - name
                    description: A client certificate and its key, in PEM.
                  serverName:
                    type: string
                    description: The name that the server's certificate must have. The default is the endpoint's host.
                    minLength: 1
                    maxLength: 253
                description: When present, TLS is required.
              prune:
                type: boolean
                description: True drops users that nothing declares.
              maxDrops:
                type: integer
                minimum: 0
                description: A plan that drops more users than this is refused. The default is 10.
                maximum: 1000000
              ignoreUsers:
                type: array
                items:
                  type: string
                description: Names or patterns of users that are never touched.
              manageUsers:
                type: array
                items:
                  type: string
                description: Names or patterns of the users that this manifest answers for. It prunes and reports only these, and may declare no other. The default is all.
                minItems: 1
              extraActions:
                type: array
                items:
                  description: An action that only some releases have.
                  type: string
                  enum:
                  - backup
                description: Actions that the server's release has beyond the usual five. Only then are their rules granted and revoked.
              passwordPolicy:
                type: object
                properties:
                  level:
                    type: string
                    enum:
                    - Low
                    - Medium
                    description: '`Low` (the default) asks only for the length. `Medium` adds a lower-case letter, a capital, a digit and another character.'
                  minLength:
                    type: integer
                    minimum: 0
                    description: In bytes. The default is 8.
                    maximum: 1024
                description: The server's own password policy. A password that the server refuses lands in its query log, so passwords are checked first.
              mode:
                type: string
                enum:
                - Enforce
                - Observe
                - Approve
                description: 'For `watch` and the operator: `Enforce` (the default) applies, `Observe` only reports, `Approve` applies the plan whose digest is in the annotation `manticore-auth.dev/approve`.'
              interval:
                type: string
                description: How often `watch` and the operator look for drift. The default is `1m`.
              connection:
                type: object
                properties:
                  host:
                    type: string
                    description: A name or an IP address. The default is the first endpoint's.
                    minLength: 1
                    maxLength: 253
                  sqlPort:
                    type: integer
                    minimum: 1
                    description: The port of the MySQL listener. The default is the first endpoint's.
                    maximum: 65535
                  httpPort:
                    type: integer
                    minimum: 1
                    description: The port of the HTTP listener.
                    maximum: 65535
                description: How clients reach the server, for users' connection Secrets.
              rotationWindow:
                type: object
                properties:
                  days:
                    type: array
                    items:
                      type: string
                    description: Days of the week, such as `Saturday` or `Sat`. The default is every day.
                  hours:
                    type: string
                    description: A range such as `02:00-05:00`. One that passes midnight belongs to the day on which it starts. The default is the whole day.
                  timeZone:
                    type: string
                    description: A name from the time zone database, such as `Europe/Berlin`. The default is `UTC`.
                description: When present, a password or token that has reached its age is replaced only at these times.
              tenants:
                type: array
                items:
                  description: What some namespaces may declare.
                  type: object
                  properties:
                    namespaces:
                      description: The namespaces, by name.
                      type: array
                      items:
                        type: string
                      minItems: 1
                    namespaceSelector:
                      description: More namespaces, by their labels. Whoever can label a namespace can make it a tenant.
                      type: object
                      properties:
                        matchLabels:
                          description: Labels that must have exactly these values.
                          type: object
                          additionalProperties:
                            type: string
                        matchExpressions:
                          description: Other conditions.
                          type: array
                          items:
                            description: A condition on one label.
                            type: object
                            properties:
                              key:
                                description: The label's name.
                                type: string
                                minLength: 1
                              operator:
                                description: '`In`, `NotIn`, `Exists` or `DoesNotExist`.'
                                type: string
                                enum:
                                - In
                                - NotIn
                                - Exists
                                - DoesNotExist
                              values:
                                description: For `In` and `NotIn`.
                                type: array
                                items:
                                  type: string
                            required:
                            - key
                            - operator
                    usernames:
                      description: Names or patterns that their users' names must match.
                      type: array
                      items:
                        type: string
                      minItems: 1
                    actions:
                      description: The actions that they may allow.
                      type: array
                      items:
                        type: string
                        enum:
                        - read
                        - write
                        - schema
                        - replication
                        - admin
                        - backup
                    targets:
                      description: Each target that they allow must lie wholly inside one of these.
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 255
                    maxUsers:
                      description: How many users each of the namespaces may have. The default is no limit.
                      type: integer
                      minimum: 0
                      maximum: 1000000
                    maxRules:
                      description: How many rules each user may have, those of its roles included. The default is no limit.
                      type: integer
                      minimum: 0
                      maximum: 1000000
                    minRotationInterval:
                      description: The shortest time between two rotations of a user, such as `1h`. A leak still ends access at once. The default is no limit.
                      type: string
                  required:
                  - usernames
                description: 'For the operator: what other namespaces may declare on this server.'
            description: A Manticore server or cluster, and how its users are managed.
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                description: The `metadata.generation` that this status describes.
              conditions:
                type: array
                items:
                  description: One aspect of the state of the resource.
                  type: object
                  properties:
                    type:
                      description: '`Ready`, `Stalled`, `Overdue`, `Contested`, `Overlap`, `NamespaceNotListed` or `PasswordNotHeld`.'
                      type: string
                    status:
                      description: '`True` or `False`.'
                      type: string
                    reason:
                      description: One word that scripts can rely on.
                      type: string
                    message:
                      description: The cause, and how to fix it.
                      type: string
                    observedGeneration:
                      description: The `metadata.generation` that this condition describes.
                      type: integer
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - observedGeneration
                  - lastTransitionTime
                description: '`Ready` comes first. The others are listed only while they are true.'
              version:
                type: string
                description: The version of Manticore Search, or each version where the nodes differ.
              nodes:
                type: array
                items:
                  description: One node.
                  type: object
                  properties:
                    name:
                      description: '`host:port`.'
                      type: string
                    reachable:
                      description: Whether it could be read.
                      type: boolean
                    version:
                      description: Its version of Manticore Search.
                      type: string
                    pendingChanges:
                      description: How many changes of the pending plan it needs.
                      type: integer
                      minimum: 0
                    error:
                      description: What went wrong on it.
                      type: string
                  required:
                  - name
                  - reachable
                description: Each node that the last pass looked for.
              users:
                type: integer
                minimum: 0
                description: How many accounts ManticoreUsers manage.
              undeclaredCount:
                type: integer
                minimum: 0
                description: How many accounts nothing declares or ignores, apart from the one that the operator logs in with.
              undeclaredUsers:
                type: array
                items:
                  type: string
                description: The first hundred of those.
              overdueUsers:
                type: array
                items:
                  type: string
                description: The first hundred accounts that have, or may have, access that should have ended.
              contestedUsers:
                type: array
                items:
                  type: string
                description: The first hundred accounts for which something else keeps undoing the operator's changes.
              sharedWith:
                type: array
                items:
                  type: object
                  properties:
                    namespace:
                      description: Its namespace.
                      type: string
                    name:
                      description: Its name.
                      type: string
                  required:
                  - namespace
                  - name
                description: The other ManticoreServers that reach one of the same nodes.
              plan:
                type: object
                properties:
                  digest:
                    type: string
                    description: The value for the annotation `manticore-auth.dev/approve`.
                  summary:
                    type: string
                    description: How many changes of each kind it has.
                  changes:
                    type: array
                    items:
                      type: string
                    description: The first 500 changes. One that only some nodes need names them.
                  omitted:
                    type: integer
                    minimum: 0
                    description: How many more there are.
                required:
                - digest
                - summary
                - changes
                - omitted
                description: The changes that wait, in `Observe` or `Approve` mode.
              usedApproval:
                type: string
                description: The value of the annotation `manticore-auth.dev/approve`, once its plan has been applied. It approves no other.
              warnings:
                type: array
                items:
                  type: string
                description: What deserves a look, and stops nothing.
              missingNodes:
                type: object
                properties:
                  expected:
                    type: integer
                    minimum: 0
                    description: How many nodes there were.
                  since:
                    type: string
                    description: Since when there have been fewer.
                    format: date-time
                  dropped:
                    type: array
                    items:
                      type: string
                    description: Accounts that were dropped meanwhile, and are dropped on a node that returns.
                required:
                - expected
                - since
                - dropped
                description: Present while `resolveAll` finds fewer nodes than it once did.
            description: What the operator last found.
            default:
              observedGeneration: -1
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: manticoreroles.manticore-auth.dev
spec:
  group: manticore-auth.dev
  scope: Namespaced
  names:
    kind: ManticoreRole
    listKind: ManticoreRoleList
    plural: manticoreroles
    singular: manticorerole
    shortNames:
    - mcrole
    categories:
    - manticore
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    schema:
      openAPIV3Schema:
        description: 'A named set of permissions. Manticore has no roles: they expand into each user''s rules.'
        type: object
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            type: object
            properties:
              roles:
                type: array
                items:
                  type: string
                description: Roles of the same namespace that this one includes.
              permissions:
                type: array
                items:
                  description: Allows or denies each of some actions on each of some targets.
                  type: object
                  properties:
                    actions:
                      description: What may be done. `admin` and `backup` go only with the target `*`, and imply no other action. `backup` needs the server's `extraActions`.
                      type: array
                      items:
                        type: string
                        enum:
                        - read
                        - write
                        - schema
                        - replication
                        - admin
                        - backup
                      minItems: 1
                    targets:
                      description: Tables, or clusters for `replication`. `*` is any run of characters, `?` one, `%` zero or one.
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 255
                      minItems: 1
                    exactCase:
                      description: A table's name with capitals holds as written and in lower case. True leaves the lower-case rule out.
                      type: boolean
                    effect:
                      description: '`Allow` (the default) or `Deny`. Any matching deny beats any allow.'
                      type: string
                      enum:
                      - Allow
                      - Deny
                    budget:
                      description: Limits such as `queries_per_minute` and `queries_per_day`. The server stores them and does not enforce them.
                      type: object
                      additionalProperties:
                        type: number
                    notBefore:
                      description: The entry has no effect before this time.
                      type: string
                      format: date-time
                    expiresAt:
                      description: The entry has no effect from this time on.
                      type: string
                      format: date-time
                  required:
                  - actions
                  - targets
                description: What the role allows and denies.
            description: 'A named set of permissions. Manticore has no roles: they expand into each user''s rules.'
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                description: The `metadata.generation` that this status describes.
              conditions:
                type: array
                items:
                  description: One aspect of the state of the resource.
                  type: object
                  properties:
                    type:
                      description: '`Ready`, `Stalled`, `Overdue`, `Contested`, `Overlap`, `NamespaceNotListed` or `PasswordNotHeld`.'
                      type: string
                    status:
                      description: '`True` or `False`.'
                      type: string
                    reason:
                      description: One word that scripts can rely on.
                      type: string
                    message:
                      description: The cause, and how to fix it.
                      type: string
                    observedGeneration:
                      description: The `metadata.generation` that this condition describes.
                      type: integer
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - observedGeneration
                  - lastTransitionTime
                description: '`Ready` comes first. The others are listed only while they are true.'
            description: What the operator last found.
            default:
              observedGeneration: -1
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: manticoreusers.manticore-auth.dev
spec:
  group: manticore-auth.dev
  scope: Namespaced
  names:
    kind: ManticoreUser
    listKind: ManticoreUserList
    plural: manticoreusers
    singular: manticoreuser
    shortNames:
    - mcuser
    categories:
    - manticore
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Username
      type: string
      jsonPath: .status.username
    - name: Server
      type: string
      jsonPath: .status.server.name
    - name: Secret
      type: string
      jsonPath: .status.secretName
    - name: Expires
      type: string
      jsonPath: .status.expiresAt
    - name: Next-Rotation
      type: string
      jsonPath: .status.nextRotation
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    schema:
      openAPIV3Schema:
        description: 'An account on a Manticore server. Its rules are exact: any other rule of the account is revoked.'
        type: object
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            type: object
            properties:
              serverRef:
                type: object
                properties:
                  name:
                    type: string
                    description: Its name.
                    minLength: 1
                    maxLength: 253
                  namespace:
                    type: string
                    description: Its namespace. The default is the user's.
                    minLength: 1
                    maxLength: 63
                required:
                - name
                description: The ManticoreServer that holds the account. It may be left out where there is one server.
              username:
                type: string
                description: The account's name on the server. The default is `metadata.name`.
                minLength: 1
              passwordSecretRef:
                type: object
                properties:
                  name:
                    type: string
                    description: The Secret's name.
                    minLength: 1
                    maxLength: 253
                  key:
                    type: string
                    description: The key inside it. The default is `password`, and `ca.crt` for a CA.
                    minLength: 1
                    maxLength: 253
                required:
                - name
                description: Where the password is kept. Without it a new account gets a generated password, and an existing one keeps its own.
              roles:
                type: array
                items:
                  type: string
                description: ManticoreRoles of the same namespace.
              permissions:
                type: array
                items:
                  description: Allows or denies each of some actions on each of some targets.
                  type: object
                  properties:
                    actions:
                      description: What may be done. `admin` and `backup` go only with the target `*`, and imply no other action. `backup` needs the server's `extraActions`.
                      type: array
                      items:
                        type: string
                        enum:
                        - read
                        - write
                        - schema
                        - replication
                        - admin
                        - backup
                      minItems: 1
                    targets:
                      description: Tables, or clusters for `replication`. `*` is any run of characters, `?` one, `%` zero or one.
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 255
                      minItems: 1
                    exactCase:
                      description: A table's name with capitals holds as written and in lower case. True leaves the lower-case rule out.
                      type: boolean
                    effect:
                      description: '`Allow` (the default) or `Deny`. Any matching deny beats any allow.'
                      type: string
                      enum:
                      - Allow
                      - Deny
                    budget:
                      description: Limits such as `queries_per_minute` and `queries_per_day`. The server stores them and does not enforce them.
                      type: object
                      additionalProperties:
                        type: number
                    notBefore:
                      description: The entry has no effect before this time.
                      type: string
                      format: date-time
                    expiresAt:
                      description: The entry has no effect from this time on.
                      type: string
                      format: date-time
                  required:
                  - actions
                  - targets
                description: What the user is allowed and denied, besides its roles.
              state:
                type: string
                enum:
                - Present
                - Disabled
                - Absent
                description: '`Present` (the default); `Disabled` keeps the credentials and removes the rules; `Absent` drops the account.'
              expiresAt:
                type: string
                description: The user is `Disabled` from this time on.
                format: date-time
              discardPassword:
                type: boolean
                description: While the user is disabled or has expired, its password is replaced even if we do not hold it, and is lost for good.
              token:
                type: object
                properties:
                  rotateAfter:
                    type: string
                    description: Replaces the token once it is this old, such as `90d`.
                  recreateUser:
                    type: boolean
                    description: In a cluster only a new account's token reaches every node. True lets a token be replaced by dropping and creating the account, which is without access for that moment.
                description: When present, a working bearer token is kept in the user's credentials.
              rotatePasswordAfter:
                type: string
                description: Replaces a generated password once it is this old, such as `90d`.
              rotationOverlap:
                type: string
                description: Makes a rotation alternate between the accounts `<username>` and `<username>_alt`, and keeps the old one for this long, such as `1h`.
              connectionSecret:
                type: object
                properties:
                  name:
                    type: string
                    description: Its name.
                    minLength: 1
                    maxLength: 253
                  labels:
                    type: object
                    additionalProperties:
                      type: string
                    description: Its labels.
                  annotations:
                    type: object
                    additionalProperties:
                      type: string
                    description: Its annotations.
                  data:
                    type: object
                    additionalProperties:
                      type: string
                    description: A template for each key, such as `{{ password | urlencode }}`. The default is `MANTICORE_*` keys for `envFrom`.
                required:
                - name
                description: A second Secret with the credentials, in the shape that the application wants.
              deletionPolicy:
                type: string
                enum:
                - Delete
                - Retain
                description: When this resource is deleted, `Delete` (the default) drops the account, and `Retain` keeps it and its Secret.
            description: 'An account on a Manticore server. Its rules are exact: any other rule of the account is revoked.'
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                description: The `metadata.generation` that this status describes.
              conditions:
                type: array
                items:
                  description: One aspect of the state of the resource.
                  type: object
                  properties:
                    type:
                      description: '`Ready`, `Stalled`, `Overdue`, `Contested`, `Overlap`, `NamespaceNotListed` or `PasswordNotHeld`.'
                      type: string
                    status:
                      description: '`True` or `False`.'
                      type: string
                    reason:
                      description: One word that scripts can rely on.
                      type: string
                    message:
                      description: The cause, and how to fix it.
                      type: string
                    observedGeneration:
                      description: The `metadata.generation` that this condition describes.
                      type: integer
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - observedGeneration
                  - lastTransitionTime
                description: '`Ready` comes first. The others are listed only while they are true.'
              username:
                type: string
                description: The name of the account that the spec asks for.
              clientUsername:
                type: string
                description: The account that clients should log in with. With `rotationOverlap`, every other rotation makes it `<username>_alt`.
              overlapEndsAt:
                type: string
                description: 'During an overlap: when the previous account ends.'
                format: date-time
              server:
                type: object
                properties:
                  namespace:
                    type: string
                    description: Its namespace.
                  name:
                    type: string
                    description: Its name.
                required:
                - namespace
                - name
                description: The ManticoreServer that the spec asks for.
              accounts:
                type: array
                items:
                  description: An account that a resource owns.
                  type: object
                  properties:
                    server:
                      description: The ManticoreServer that holds it.
                      type: object
                      properties:
                        namespace:
                          description: Its namespace.
                          type: string
                        name:
                          description: Its name.
                          type: string
                      required:
                      - namespace
                      - name
                    username:
                      description: Its name.
                      type: string
                    created:
                      description: True if the operator created it, and false if it was adopted.
                      type: boolean
                    pending:
                      description: True while it is to replace another account and does not work yet. The other account stays meanwhile.
                      type: boolean
                    seal:
                      description: Ties this entry to the server and to this resource, so that a tenant cannot write its own.
                      type: string
                    alternateSeal:
                      description: Present if the resource also owns `<username>_alt`, for `rotationOverlap`. It is a seal for that name.
                      type: string
                    nextExpiry:
                      description: When some of its access next ends. If the spec is invalid or a role is missing then, it keeps only what can still be read.
                      type: string
                      format: date-time
                    grants:
                      description: Each ManticoreGrant that gives it access, with a hash of that access. Losing one counts as reaching `nextExpiry`.
                      type: array
                      items:
                        type: string
                  required:
                  - server
                  - username
                  - created
                  - seal
                description: The accounts that this resource owns, and that go with it. There are two while `username` or `serverRef` changes.
              secretName:
                type: string
                description: The Secret that holds the credentials.
              secretRetained:
                type: boolean
                description: True while a deletion is under way that has left an account on some server, so that the Secret must stay.
              nextRotation:
                type: string
                description: When its password or token is next replaced for its age.
                format: date-time
              expiresAt:
                type: string
                description: When the user expires.
                format: date-time
              overdueOn:
                type: array
                items:
                  type: object
                  properties:
                    namespace:
                      description: Its namespace.
                      type: string
                    name:
                      description: Its name.
                      type: string
                  required:
                  - namespace
                  - name
                description: The ManticoreServers on which it has, or may have, access that should have ended.
            description: What the operator last found.
            default:
              observedGeneration: -1
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: manticorepolicies.manticore-auth.dev
spec:
  group: manticore-auth.dev
  scope: Namespaced
  names:
    kind: ManticorePolicy
    listKind: ManticorePolicyList
    plural: manticorepolicies
    singular: manticorepolicy
    shortNames:
    - mcpolicy
    categories:
    - manticore
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    schema:
      openAPIV3Schema:
        description: Guardrails for the users of every ManticoreServer in the same namespace. They are checked against effective access, and give none.
        type: object
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            type: object
            properties:
              rules:
                type: array
                items:
                  description: Forbids some users some actions on some targets, wholly or for longer than `expireWithin`.
                  type: object
                  properties:
                    name:
                      description: Names the rule in messages.
                      type: string
                      minLength: 1
                      maxLength: 253
                    message:
                      description: What to tell somebody who breaks the rule.
                      type: string
                      maxLength: 1024
                    users:
                      description: The rule binds the users that any of these select. The default is all users.
                      type: array
                      items:
                        description: Selects the users that fit every field that is given.
                        type: object
                        properties:
                          names:
                            description: Names on the server, or patterns of them.
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 255
                          labels:
                            description: 'Labels that the ManticoreUser must all have. A tenant''s own labels do not count: they select it under `users`, whatever they are, and never under `except`.'
                            type: object
                            additionalProperties:
                              type: string
                          namespaces:
                            description: Namespaces of the ManticoreUser, by name.
                            type: array
                            items:
                              type: string
                    except:
                      description: It does not bind the users that any of these select.
                      type: array
                      items:
                        description: Selects the users that fit every field that is given.
                        type: object
                        properties:
                          names:
                            description: Names on the server, or patterns of them.
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 255
                          labels:
                            description: 'Labels that the ManticoreUser must all have. A tenant''s own labels do not count: they select it under `users`, whatever they are, and never under `except`.'
                            type: object
                            additionalProperties:
                              type: string
                          namespaces:
                            description: Namespaces of the ManticoreUser, by name.
                            type: array
                            items:
                              type: string
                    actions:
                      description: The forbidden actions. The default is all of them.
                      type: array
                      items:
                        type: string
                        enum:
                        - read
                        - write
                        - schema
                        - replication
                        - admin
                        - backup
                    targets:
                      description: Names or patterns of the tables and clusters on which they are forbidden. The default is all of them.
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 255
                    expireWithin:
                      description: Permits the access for this long at a stretch, such as `1d`.
                      type: string
                  required:
                  - name
                description: What must not be. A user has to keep to every rule that binds it.
                minItems: 1
              grants:
                type: object
                properties:
                  requireReason:
                    type: boolean
                    description: True demands a `reason`.
                  expireWithin:
                    type: string
                    description: Demands an `expiresAt` that is at most this long after now or a later `notBefore`, such as `8h`.
                description: What every ManticoreGrant to those users must have.
            description: Guardrails for the users of every ManticoreServer in the same namespace. They are checked against effective access, and give none.
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                description: The `metadata.generation` that this status describes.
              conditions:
                type: array
                items:
                  description: One aspect of the state of the resource.
                  type: object
                  properties:
                    type:
                      description: '`Ready`, `Stalled`, `Overdue`, `Contested`, `Overlap`, `NamespaceNotListed` or `PasswordNotHeld`.'
                      type: string
                    status:
                      description: '`True` or `False`.'
                      type: string
                    reason:
                      description: One word that scripts can rely on.
                      type: string
                    message:
                      description: The cause, and how to fix it.
                      type: string
                    observedGeneration:
                      description: The `metadata.generation` that this condition describes.
                      type: integer
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - observedGeneration
                  - lastTransitionTime
                description: '`Ready` comes first. The others are listed only while they are true.'
            description: What the operator last found.
            default:
              observedGeneration: -1
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: manticoregrants.manticore-auth.dev
spec:
  group: manticore-auth.dev
  scope: Namespaced
  names:
    kind: ManticoreGrant
    listKind: ManticoreGrantList
    plural: manticoregrants
    singular: manticoregrant
    shortNames:
    - mcgrant
    categories:
    - manticore
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: State
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Users
      type: string
      jsonPath: .spec.users
    - name: Expires
      type: string
      jsonPath: .spec.expiresAt
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    schema:
      openAPIV3Schema:
        description: Adds roles and permissions to some users, without a change to their own manifests. It never takes access away.
        type: object
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            type: object
            properties:
              users:
                type: array
                items:
                  type: string
                  minLength: 1
                  maxLength: 253
                description: ManticoreUsers of the same namespace, by `metadata.name`.
                minItems: 1
              roles:
                type: array
                items:
                  type: string
                description: ManticoreRoles of the same namespace. A deny in one must narrow nothing that the users have without this grant.
              permissions:
                type: array
                items:
                  description: Allows or denies each of some actions on each of some targets.
                  type: object
                  properties:
                    actions:
                      description: What may be done. `admin` and `backup` go only with the target `*`, and imply no other action. `backup` needs the server's `extraActions`.
                      type: array
                      items:
                        type: string
                        enum:
                        - read
                        - write
                        - schema
                        - replication
                        - admin
                        - backup
                      minItems: 1
                    targets:
                      description: Tables, or clusters for `replication`. `*` is any run of characters, `?` one, `%` zero or one.
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 255
                      minItems: 1
                    exactCase:
                      description: A table's name with capitals holds as written and in lower case. True leaves the lower-case rule out.
                      type: boolean
                    effect:
                      description: '`Allow` (the default) or `Deny`. Any matching deny beats any allow.'
                      type: string
                      enum:
                      - Allow
                      - Deny
                    budget:
                      description: Limits such as `queries_per_minute` and `queries_per_day`. The server stores them and does not enforce them.
                      type: object
                      additionalProperties:
                        type: number
                    notBefore:
                      description: The entry has no effect before this time.
                      type: string
                      format: date-time
                    expiresAt:
                      description: The entry has no effect from this time on.
                      type: string
                      format: date-time
                  required:
                  - actions
                  - targets
                description: What the users are allowed besides the roles. No entry may be a deny.
              notBefore:
                type: string
                description: The grant has no effect before this time.
                format: date-time
              expiresAt:
                type: string
                description: The grant has no effect from this time on.
                format: date-time
              reason:
                type: string
                description: Why the access is needed. Reviews, reports and the audit trail show it.
                maxLength: 1024
            required:
            - users
            description: Adds roles and permissions to some users, without a change to their own manifests. It never takes access away.
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                description: The `metadata.generation` that this status describes.
              conditions:
                type: array
                items:
                  description: One aspect of the state of the resource.
                  type: object
                  properties:
                    type:
                      description: '`Ready`, `Stalled`, `Overdue`, `Contested`, `Overlap`, `NamespaceNotListed` or `PasswordNotHeld`.'
                      type: string
                    status:
                      description: '`True` or `False`.'
                      type: string
                    reason:
                      description: One word that scripts can rely on.
                      type: string
                    message:
                      description: The cause, and how to fix it.
                      type: string
                    observedGeneration:
                      description: The `metadata.generation` that this condition describes.
                      type: integer
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - observedGeneration
                  - lastTransitionTime
                description: '`Ready` comes first. The others are listed only while they are true.'
            description: What the operator last found.
            default:
              observedGeneration: -1
