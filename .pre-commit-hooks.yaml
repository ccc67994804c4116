- id: manticore-auth-validate
  name: Validate Manticore users and permissions
  description: Checks manifests, lint and policies. Needs no server and no secret.
  entry: action/pre-commit.sh validate
  language: script
  # One file cannot be checked without the roles and policies in the others.
  pass_filenames: false
  args: [-f, .]
  files: \.(ya?ml|json)$
