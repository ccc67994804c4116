#!/usr/bin/env bash
# Puts manticore-auth on the PATH of later steps: the release's binary for a version tag, else one built from this source.
set -euo pipefail

if command -v manticore-auth >/dev/null; then
  exit 0
fi

root=$RUNNER_TEMP/manticore-auth
mkdir -p "$root/bin"
if [[ $ACTION_REF =~ ^v[0-9]+\.[0-9]+\.[0-9]+$ && $(uname -s) == Linux ]]; then
  release=$GITHUB_SERVER_URL/$ACTION_REPOSITORY/releases/download/$ACTION_REF
  archive=manticore-auth-$(uname -m)-unknown-linux-musl.tar.gz
  cd "$root"
  curl --fail --silent --show-error --location --retry 3 --remote-name-all "$release/$archive" "$release/SHA256SUMS"
  grep -F "  $archive" SHA256SUMS | sha256sum --check --quiet
  tar -xzf "$archive" -C bin manticore-auth
else
  # Away from the workspace, whose .cargo and rust-toolchain files are the pull request's to write.
  cd "$(dirname "$0")/../.."
  cargo install --locked --no-default-features --profile quick --path . --root "$root"
fi
echo "$root/bin" >>"$GITHUB_PATH"
