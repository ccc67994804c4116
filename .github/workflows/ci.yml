name: CI
on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    # Debian 12 and root, which .ci/run installs into. Some tests mount a file system in a namespace of their own.
    container:
      image: rust:1.95-bookworm
      options: --cap-add SYS_ADMIN --security-opt apparmor=unconfined
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/cache@v6
        with:
          path: ~/.cache/manticore-auth
          key: tools-${{ hashFiles('.ci/*') }}
      - run: rustup component add clippy rustfmt
      - name: Linters, cargo deny, and the tests
        run: .ci/run
