name: Log in to Vault or OpenBao
description: Exchanges the job's OIDC token for a token of the store at VAULT_ADDR, and gives it to later steps as VAULT_TOKEN.
inputs:
  role:
    description: The role of the JWT auth method. Its `bound_audiences` must have VAULT_ADDR.
    required: true
  mount:
    description: Where that method is mounted.
    default: jwt
runs:
  using: composite
  steps:
    - run: '"$GITHUB_ACTION_PATH/login.sh"'
      shell: bash
      env:
        INPUT_ROLE: ${{ inputs.role }}
        INPUT_MOUNT: ${{ inputs.mount }}
