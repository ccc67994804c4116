# An application that takes its login from a connection Secret, and never fails one during a rotation.
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata: {name: catalogue, namespace: search}
spec:
  permissions:
    - {actions: [read], targets: [products]}
  token: {}
  rotatePasswordAfter: 30d
  # Longer than the rollout takes. Pods that have not restarted yet go on using the old account.
  rotationOverlap: 1h
  connectionSecret:
    name: catalogue-search
    annotations: {reloader.stakater.com/match: "true"}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: catalogue
  namespace: search
  # Reloader rolls the pods when a Secret that they use, and that has the annotation above, changes.
  annotations: {reloader.stakater.com/search: "true"}
spec:
  selector:
    matchLabels: {app: catalogue}
  template:
    metadata:
      # The second label opens the HTTP port in the NetworkPolicy of manticore.yaml.
      labels: {app: catalogue, manticore-http: "true"}
    spec:
      initContainers:
        # A Bearer request. The token goes through a pipe, so that it is in no process's arguments.
        - name: check-search
          image: curlimages/curl
          envFrom:
            - secretRef: {name: catalogue-search}
          command:
            - sh
            - -c
            - >-
              echo "Authorization: Bearer $MANTICORE_TOKEN" |
              curl --fail --silent --show-error -H @- "$MANTICORE_URL/sql?mode=raw" -d 'SELECT id FROM products'
      containers:
        # It finds MANTICORE_HOST, MANTICORE_SQL_PORT, MANTICORE_USER and MANTICORE_PASSWORD in its environment.
        - name: catalogue
          image: registry.example.com/catalogue
          envFrom:
            - secretRef: {name: catalogue-search}
