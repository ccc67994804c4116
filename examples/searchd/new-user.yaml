# The user that the README's second `apply` adds.
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: reports
spec:
  roles: [reader]
