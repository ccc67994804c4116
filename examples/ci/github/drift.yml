name: Look for drift
on:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:
permissions:
  contents: read
jobs:
  drift:
    # A runner that can reach the server.
    runs-on: self-hosted
    environment: production
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: example/manticore-auth/action/install@v0.2.0
      # Fails when the server differs. Passwords whose secrets are not given here are not checked, and the summary lists them.
      - run: manticore-auth plan -f manifests --allow-missing-secrets --exit-code -o markdown >>"$GITHUB_STEP_SUMMARY"
        env:
          MANTICORE_SECRET_SEARCH_ADMIN_PASSWORD: ${{ secrets.SEARCH_ADMIN_PASSWORD }}
