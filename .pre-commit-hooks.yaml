- id: manticore-auth-validate
  name: Validate Manticore users and permissions
  description: Checks manifests, lint and policies. Needs no server and no secret.
  entry: action/pre-commit.sh validate
  language: script
  # One file cannot be checked without the roles and policies in the others.
  pass_filenames: false
  args: [-f, .]
  # pre-commit leaves deleted files out when it decides whether to run a hook, and a deleted role breaks its users.
  always_run: true
