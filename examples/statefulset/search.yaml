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
      # so the NetworkPolicy below opens it only to the other pods.
      listen = 9312
      # For nginx, which serves clients on port 9308.
      listen = 127.0.0.1:9318:http
      data_dir = /var/lib/manticore
      pid_file = /var/log/manticore/searchd.pid
      log = /var/log/manticore/searchd.log
      auth = 1
      # With this plugin, any login runs statements over HTTP with Buddy's own rights.
      buddy_path = manticore-executor -n /usr/share/manticore/modules/manticore-buddy/src/main.php --skip=manticoresoftware/buddy-plugin-cli-table
    }
  # A copy of ../searchd/nginx.conf, whose comments explain it.
  nginx.conf: |
    pid /tmp/nginx.pid;
    error_log stderr;
    events {}
    http {
        client_body_temp_path /tmp/nginx-body;
        proxy_temp_path /tmp/nginx-proxy;
        fastcgi_temp_path /tmp/nginx-fastcgi;
        uwsgi_temp_path /tmp/nginx-uwsgi;
        scgi_temp_path /tmp/nginx-scgi;
        access_log off;
        server_tokens off;
        map $request_uri $is_checked {
            default 0;
            "~^/(json/)?(search|insert|index|create|replace|update|delete|bulk)$" 1;
            "~^/_bulk$" 1;
            "~^/sql(\?(mode=raw|raw_response=(true|false)))?$" 1;
            "~^/(json/)?pq/[A-Za-z0-9][\w-]*/(search|doc(/[0-9]+)?|_delete_by_query)(\?refresh=[01])?$" 1;
        }
        server {
            listen 9308;
            client_max_body_size 128m;
            default_type application/json;
            location / {
                if ($is_checked = 0) {
                    return 403 '{"error": "this route is closed, since Manticore may not check its rules on it"}';
                }
                proxy_pass http://127.0.0.1:9318;
                proxy_http_version 1.1;
                proxy_request_buffering off;
                proxy_read_timeout 1h;
                proxy_pass_request_headers off;
                proxy_set_header Authorization $http_authorization;
                proxy_set_header Content-Type $content_type;
                proxy_set_header Content-Encoding $http_content_encoding;
                proxy_set_header User-Agent nginx;
            }
        }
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
    - {name: http, port: 9308}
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
        - name: nginx
          image: nginx:1.28
          command: [nginx, -e, stderr, -g, daemon off;, -c, /config/nginx.conf]
          securityContext: *restricted
          volumeMounts:
            - {name: config, mountPath: /config}
            - {name: nginx, mountPath: /tmp}
      volumes:
        - {name: nginx, emptyDir: {}}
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
    # SQL, HTTP through nginx, and the sidecar's metrics.
    - ports: [{port: 9306}, {port: 9308}, {port: 9464}]
    - ports: [{port: 9312}]
      from:
        - podSelector:
            matchLabels: {app: search}
