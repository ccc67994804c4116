# .manticore-auth.yaml names the manifests, and the store as `secretsStore`.
name: Apply access
on:
  push:
    branches: [main]
    paths: ["manifests/**", .manticore-auth.yaml]
  # A time window opens, and a password is rotated, only when `apply` runs.
  workflow_dispatch:
permissions:
  contents: read
  id-token: write
env:
  VAULT_ADDR: ${{ vars.VAULT_ADDR }}
concurrency: manticore-auth-apply
jobs:
  plan:
    # A runner that can reach the servers and the store.
    runs-on: self-hosted
    outputs:
      digests: ${{ steps.plan.outputs.digests }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: example/manticore-auth/action/install@v0.2.0
      - uses: example/manticore-auth/action/login@v0.2.0
        with:
          role: manticore-read
      # The digests are those of the very plans that the reviewers read. A server that fails has none.
      - id: plan
        run: |
          status=0
          manticore-auth plan --all-servers --digest-file "$RUNNER_TEMP/digests" -o markdown >>"$GITHUB_STEP_SUMMARY" || status=$?
          echo "digests=$(cat "$RUNNER_TEMP/digests")" >>"$GITHUB_OUTPUT"
          exit "$status"
  apply:
    needs: plan
    # One server's failure does not hold back the others. A plan without changes may still have a connection Secret to write.
    if: ${{ !cancelled() && needs.plan.outputs.digests != '' }}
    runs-on: self-hosted
    # Give this environment required reviewers. They read the plans in the run's summary, and only those are applied.
    environment: production
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: example/manticore-auth/action/install@v0.2.0
      - uses: example/manticore-auth/action/login@v0.2.0
        with:
          role: manticore-write
      - run: manticore-auth apply --all-servers --expect "$DIGESTS" -o markdown >>"$GITHUB_STEP_SUMMARY"
        env:
          DIGESTS: ${{ needs.plan.outputs.digests }}
