# Fails when a server differs from the manifests. It has no `environment`, so it waits for no reviewer.
name: Look for drift
on:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:
permissions:
  contents: read
  id-token: write
env:
  VAULT_ADDR: ${{ vars.VAULT_ADDR }}
jobs:
  drift:
    # A runner that can reach the servers and the store.
    runs-on: self-hosted
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: example/manticore-auth/action/install@v0.2.0
      - uses: example/manticore-auth/action/login@v0.2.0
        with:
          role: manticore-read
      - run: manticore-auth plan --all-servers --exit-code -o markdown >>"$GITHUB_STEP_SUMMARY"
