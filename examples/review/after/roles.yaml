apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreRole
metadata:
  name: analyst
spec:
  permissions:
    - actions: [read]
      targets:
        - products
        - "logs_*"
        - "orders_*"
