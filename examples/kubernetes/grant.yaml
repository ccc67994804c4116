# Lets the user of user.yaml read one more table for four hours, with no change to that user.
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreGrant
metadata:
  name: order-backfill
  namespace: search
spec:
  users: [storefront]
  permissions:
    - actions: [read]
      targets: [orders]
  notBefore: "2030-03-12T02:00:00Z"
  expiresAt: "2030-03-12T06:00:00Z"
  reason: Fill in the order counts of the catalogue
