#!/usr/bin/env bash
# The pre-commit hook. pre-commit's own Rust support cannot turn off a default feature, so the first run builds here,
# inside pre-commit's copy of this repository, without the operator.
set -euo pipefail

source=$(cd "$(dirname "$0")/.." && pwd)
root=$source/target/pre-commit
if [[ ! -x $root/bin/manticore-auth ]]; then
  echo "Building manticore-auth. This happens once for each version, and needs Rust." >&2
  # Away from the user's repository, whose .cargo and rust-toolchain files are for its own code.
  (cd "$source" && cargo install --quiet --locked --no-default-features --profile quick --path . --root "$root" --target-dir "$root/build")
  rm -rf "$root/build"
fi
exec "$root/bin/manticore-auth" "$@"
