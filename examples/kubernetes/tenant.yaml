# In the shop team's own namespace, within what the server's `tenants` allow it.
# Run `kubectl create namespace shop` first.
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata: {name: checkout, namespace: shop}
spec:
  serverRef: {name: search, namespace: search}
  username: shop_checkout
  permissions:
    - actions: [read, write]
      targets: [shop_orders]
  token: {rotateAfter: 90d}
