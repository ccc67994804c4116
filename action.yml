name: Manticore access review
description: Shows who gains and loses access in a pull request. Needs no server and no secret.
branding: {icon: shield, color: green}
inputs:
  manifests:
    description: Files and folders of manifests, one on each line. The default is those that .manticore-auth.yaml names.
    default: ""
  base:
    description: The revision to compare with. The default is what the pull request merges into, or what a push replaced.
    default: ""
  prune:
    description: '"true" where `apply` runs with --prune.'
    default: "false"
  deny-warnings:
    description: '"true" to fail on a lint warning too.'
    default: "false"
  comment:
    description: '"false" to write only the job summary and annotations.'
    default: "true"
  token:
    description: For the comment. It needs `pull-requests` write access.
    default: ${{ github.token }}
outputs:
  changed:
    description: '"true" if anybody''s access or any setting changes.'
    value: ${{ steps.review.outputs.changed }}
  report:
    description: The path of the review as Markdown.
    value: ${{ steps.review.outputs.report }}
runs:
  using: composite
  steps:
    - run: '"$GITHUB_ACTION_PATH/action/install/install.sh"'
      shell: bash
      env:
        ACTION_REPOSITORY: ${{ github.action_repository }}
        ACTION_REF: ${{ github.action_ref }}
    # Inputs go through the environment, so that none is ever read as code.
    - id: review
      run: '"$GITHUB_ACTION_PATH/action/review.sh"'
      shell: bash
      env:
        INPUT_MANIFESTS: ${{ inputs.manifests }}
        INPUT_BASE: ${{ inputs.base }}
        INPUT_PRUNE: ${{ inputs.prune }}
        INPUT_DENY_WARNINGS: ${{ inputs.deny-warnings }}
        INPUT_COMMENT: ${{ inputs.comment }}
        INPUT_TOKEN: ${{ inputs.token }}
