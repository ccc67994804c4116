name: Install manticore-auth
description: Puts manticore-auth on the PATH, at the version of this action.
runs:
  using: composite
  steps:
    - run: '"$GITHUB_ACTION_PATH/install.sh"'
      shell: bash
      env:
        ACTION_REPOSITORY: ${{ github.action_repository }}
        ACTION_REF: ${{ github.action_ref }}
