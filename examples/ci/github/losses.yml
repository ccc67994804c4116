# Ends the access that has expired or that the main branch no longer gives. It gives none, so it waits for no reviewer.
name: End access
on:
  schedule:
    - cron: "7 * * * *"
  workflow_dispatch:
permissions:
  contents: read
  id-token: write
env:
  VAULT_ADDR: ${{ vars.VAULT_ADDR }}
# Not the group of the apply, which stays taken while it waits for reviewers. The store's lock makes the two take turns.
concurrency: manticore-auth-losses
jobs:
  losses:
    # A runner that can reach the servers and the store.
    runs-on: self-hosted
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: example/manticore-auth/action/install@v0.2.0
      - uses: example/manticore-auth/action/login@v0.2.0
        with:
          role: manticore-write
      - run: manticore-auth apply --all-servers --losses-only -o markdown >>"$GITHUB_STEP_SUMMARY"
