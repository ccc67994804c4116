# First create the Secrets `reconciler` and `storefront`, each with the key `password`.
apiVersion: v1
kind: ConfigMap
metadata: {name: search-access}
data:
  access.yaml: |
    apiVersion: manticore-auth.dev/v1alpha1
    kind: ManticoreServer
    metadata: {name: search}
    spec:
      admin: {username: reconciler}
    ---
    apiVersion: manticore-auth.dev/v1alpha1
    kind: ManticoreUser
    metadata: {name: reconciler}
    spec:
      passwordSecretRef: {name: reconciler}
      permissions:
        - {actions: [admin], targets: ["*"]}
    ---
    apiVersion: manticore-auth.dev/v1alpha1
    kind: ManticoreUser
    metadata: {name: storefront}
    spec:
      # A generated password would differ from pod to pod.
      passwordSecretRef: {name: storefront}
      permissions:
        # Whole names: a pattern with `*` also accepts a list of tables.
        - {actions: [read], targets: [products]}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: search-config}
data:
  manticore.conf: |
    searchd {
      listen = 9306:mysql41
      # For Buddy and for distributed tables. It speaks HTTP too, where any login reads every table,
      # so there is no port 9308, and the NetworkPolicy below opens this one only to the other pods.
      listen = 9312
      data_dir = /var/lib/manticore
      pid_file = /var/log/manticore/searchd.pid
      log = /var/log/manticore/searchd.log
      auth = 1
      # With this plugin, any login runs statements over HTTP with Buddy's own rights.
      buddy_path = manticore-executor -n /usr/share/manticore/modules/manticore-buddy/src/main.php --skip=manticoresoftware/buddy-plugin-cli-table
    }
---
apiVersion: v1
kind: Service
metadata: {name: search}
spec:
  clusterIP: None
  selector: {app: search}
  ports:
    - {name: mysql, port: 9306}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: search}
spec:
  serviceName: search
  replicas: 2
  selector:
    matchLabels: {app: search}
  template:
    metadata:
      labels: {app: search}
    spec:
      automountServiceAccountToken: false
      securityContext:
        # The auth file is 0600, so all containers are one user.
        runAsUser: 999
        runAsGroup: 999
        runAsNonRoot: true
        # This can make the file group-readable, which the server refuses. The init container corrects that.
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: write-auth
          image: &image registry.example.com/manticore-auth:0.2.0
          args:
            - watch
            - --once
            # A mistake in the manifests does not keep the server from starting on a sound auth file.
            - --before-start
            - --no-reload
            - --filename=/manifests
            - --secrets-dir=/secrets
            - --auth-file=/var/lib/manticore/auth.json
          securityContext: &restricted
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # No subPath: such a mount is never updated.
          volumeMounts: &mounts
            - {name: data, mountPath: /var/lib/manticore}
            - {name: logs, mountPath: /var/log/manticore, readOnly: true}
            - {name: manifests, mountPath: /manifests}
            - {name: credentials, mountPath: /secrets}
            - {name: reconciler, mountPath: /secrets/reconciler}
            - {name: storefront, mountPath: /secrets/storefront}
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
        - name: keep-auth
          image: *image
          args:
            - watch
            - --filename=/manifests
            - --secrets-dir=/secrets
            - --auth-file=/var/lib/manticore/auth.json
            - --endpoint=127.0.0.1:9306
            - --auth-log=/var/log/manticore/searchd.log.auth
            - --audit-log=-
            - --listen=0.0.0.0:9464
          # No readiness probe: a mistake in the manifests must not take the pod out of service.
          livenessProbe:
            httpGet: {path: /healthz, port: 9464}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
          securityContext: *restricted
          volumeMounts: *mounts
      volumes:
        - {name: manifests, configMap: {name: search-access}}
        - {name: config, configMap: {name: search-config}}
        - {name: logs, emptyDir: {}}
        - {name: credentials, emptyDir: {medium: Memory}}
        - {name: reconciler, secret: {secretName: reconciler}}
        - {name: storefront, secret: {secretName: storefront}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
# It takes effect only with a network plugin that enforces policies. Without one, listen on 127.0.0.1:9312.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: search}
spec:
  podSelector:
    matchLabels: {app: search}
  policyTypes: [Ingress]
  ingress:
    # SQL, and the sidecar's metrics.
    - ports: [{port: 9306}, {port: 9464}]
    - ports: [{port: 9312}]
      from:
        - podSelector:
            matchLabels: {app: search}
