name: Apply access
on:
  push:
    branches: [main]
    paths: ["manifests/**"]
  # A time window opens and closes only when `apply` runs.
  workflow_dispatch:
permissions:
  contents: read
# Manticore loses concurrent updates.
concurrency: manticore-auth
env:
  # One variable for each secret reference. A runner has nowhere to keep a generated password.
  MANTICORE_SECRET_SEARCH_ADMIN_PASSWORD: ${{ secrets.SEARCH_ADMIN_PASSWORD }}
  MANTICORE_SECRET_STOREFRONT_PASSWORD: ${{ secrets.STOREFRONT_PASSWORD }}
jobs:
  plan:
    # A runner that can reach the server.
    runs-on: self-hosted
    outputs:
      digest: ${{ steps.plan.outputs.digest }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: example/manticore-auth/action/install@v0.2.0
      - id: plan
        # The digest comes from the very page that the reviewer reads. A plan without changes has none.
        run: |
          manticore-auth plan -f manifests -o markdown >plan.md
          cat plan.md >>"$GITHUB_STEP_SUMMARY"
          sed -n 's/^Server .* Digest: .\([0-9a-f]*\).$/digest=\1/p' plan.md >>"$GITHUB_OUTPUT"
  apply:
    needs: plan
    if: needs.plan.outputs.digest != ''
    runs-on: self-hosted
    # Give this environment required reviewers. They read the plan in the run's summary, and only that plan is applied.
    environment: production
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: example/manticore-auth/action/install@v0.2.0
      - run: manticore-auth apply -f manifests --expect "$DIGEST" -o markdown >>"$GITHUB_STEP_SUMMARY"
        env:
          DIGEST: ${{ needs.plan.outputs.digest }}
