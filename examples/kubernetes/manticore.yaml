# One Manticore with authentication on, for the operator to manage. It waits for the Secret `search-admin`.
# Several replicas must form a replication cluster: a token cannot work on nodes that do not replicate.
apiVersion: v1
kind: ConfigMap
metadata: {name: manticore, namespace: search}
data:
  manticore.conf: |
    searchd {
      listen = 9306:mysql41
      listen = 9308:http
      data_dir = /var/lib/manticore
      pid_file = /var/log/manticore/searchd.pid
      log = /var/log/manticore/searchd.log
      auth = 1
      # With this plugin, any login runs statements over HTTP with Buddy's own rights.
      buddy_path = manticore-executor -n /usr/share/manticore/modules/manticore-buddy/src/main.php --skip=manticoresoftware/buddy-plugin-cli-table
    }
  # Only the account that the operator logs in with. The init container leaves every other account as it is.
  admin.yaml: |
    apiVersion: manticore-auth.dev/v1alpha1
    kind: ManticoreUser
    metadata: {name: reconciler}
    spec:
      passwordSecretRef: {name: search-admin}
      permissions:
        - {actions: [admin], targets: ["*"]}
---
apiVersion: v1
kind: Service
metadata: {name: manticore, namespace: search}
spec:
  clusterIP: None
  selector: {app: manticore}
  ports:
    - {name: mysql, port: 9306}
    - {name: http, port: 9308}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: manticore, namespace: search}
spec:
  serviceName: manticore
  replicas: 1
  selector:
    matchLabels: {app: manticore}
  template:
    metadata:
      labels: {app: manticore}
    spec:
      automountServiceAccountToken: false
      securityContext:
        # The auth file is 0600, so both containers are one user.
        runAsUser: 999
        runAsGroup: 999
        runAsNonRoot: true
        # This can make the file group-readable, which the server refuses. The init container corrects that.
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: write-auth
          image: registry.example.com/manticore-auth:0.2.0
          args:
            - watch
            - --once
            - --before-start
            - --no-reload
            - --filename=/config/admin.yaml
            - --secrets-dir=/secrets
            - --auth-file=/var/lib/manticore/auth.json
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/manticore}
            - {name: config, mountPath: /config}
            - {name: credentials, mountPath: /secrets}
            - {name: admin, mountPath: /secrets/search-admin}
      containers:
        - name: manticore
          image: manticoresearch/manticore:29.0.2
          command: [searchd, --nodetach, --config, /config/manticore.conf]
          readinessProbe:
            tcpSocket: {port: 9306}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/manticore}
            - {name: logs, mountPath: /var/log/manticore}
            - {name: config, mountPath: /config}
      volumes:
        - {name: config, configMap: {name: manticore}}
        - {name: logs, emptyDir: {}}
        - {name: credentials, emptyDir: {medium: Memory}}
        - {name: admin, secret: {secretName: search-admin}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
# It takes effect only with a network plugin that enforces policies. Without one, remove `listen = 9308:http`.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: manticore, namespace: search}
spec:
  podSelector:
    matchLabels: {app: manticore}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 9306}]
    # Over HTTP any login reads every table, so only this namespace's pods with this label get there.
    - ports: [{port: 9308}]
      from:
        - podSelector:
            matchLabels: {manticore-http: "true"}
