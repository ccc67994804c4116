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
  # The same tests against the newest release from Manticore's own repository.
  manticore:
    runs-on: ubuntu-latest
    # A new release can change what the tests record. That needs a look, and must not hold up a release of ours.
    continue-on-error: true
    container:
      image: rust:1.95-bookworm
    env:
      MANTICORE_SEARCHD: /usr/bin/searchd
      PYTHONPATH: /opt/python
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - name: Install Manticore
        env:
          DEBIAN_FRONTEND: noninteractive
        run: |
          curl --fail --silent --show-error --output /tmp/repo.deb https://repo.manticoresearch.com/manticore-repo.noarch.deb
          apt-get update
          apt-get install -y /tmp/repo.deb
          apt-get update
          apt-get install -y manticore mariadb-client python3-pip
          python3 -m pip install --target /opt/python manticoresearch==11.2.0
          searchd --version
      - run: cargo test --locked --no-fail-fast --test suite --test watch
      - run: cargo test --locked --no-fail-fast --test suite --test watch -- --ignored real_searchd_
        if: ${{ !cancelled() }}
