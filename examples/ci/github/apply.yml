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
jobs:
  apply:
    # A runner that can reach the server.
    runs-on: self-hosted
    environment: production
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: example/manticore-auth/action/install@v0.1.0
      - run: manticore-auth apply -f manifests -o markdown >>"$GITHUB_STEP_SUMMARY"
        env:
          # One variable for each secret reference. A runner has nowhere to keep a generated password.
          MANTICORE_SECRET_SEARCH_ADMIN_PASSWORD: ${{ secrets.SEARCH_ADMIN_PASSWORD }}
          MANTICORE_SECRET_STOREFRONT_PASSWORD: ${{ secrets.STOREFRONT_PASSWORD }}
