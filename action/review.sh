#!/usr/bin/env bash
# Reviews the checked-out manifests. It reads them and runs nothing of the pull request's.
set -euo pipefail

token=$INPUT_TOKEN
unset INPUT_TOKEN

if [[ $GITHUB_EVENT_NAME == pull_request_target ]]; then
  echo "::error::pull_request_target gives a fork's files this repository's secrets. Run this action on pull_request."
  exit 1
fi

event() { jq -r "$1 // empty" "$GITHUB_EVENT_PATH"; }

files=()
while IFS= read -r path; do
  [[ -z $path ]] || files+=("--file=$path")
done <<<"$INPUT_MANIFESTS"

# A base with errors must not block the pull request that fixes it.
diff=(diff "${files[@]}" --allow-invalid-base)
validate=(validate "${files[@]}")
[[ $INPUT_PRUNE != true ]] || diff+=(--prune)
[[ $INPUT_DENY_WARNINGS != true ]] || validate+=(--deny-warnings)

# A shallow clone hides the parents from every other command.
read -r first second <<<"$(git cat-file commit HEAD | sed -n '/^$/q; s/^parent //p' | paste -sd' ')"
base=$INPUT_BASE
if [[ -z $base ]]; then
  base=$(event '.pull_request.base.sha // .merge_group.base_sha // .before')
  if [[ -n $second && $second == "$(event .pull_request.head.sha)" ]]; then
    base=$first
  elif [[ $GITHUB_EVENT_NAME == pull_request ]]; then
    diff+=(--merge-base)
  fi
fi
if [[ $base =~ ^0*$ ]]; then
  echo "::error::This event names nothing to compare with. Set the input \`base\`."
  exit 1
fi
if [[ $base =~ ^[0-9a-f]{40,}$ ]] && ! git cat-file -e "$base" 2>/dev/null; then
  # If this fails too, `diff` says how to fix the checkout.
  git fetch --quiet --no-tags --depth=1 origin "$base" || true
fi
diff+=("--base=$base")

failed=0
checks=$(manticore-auth "${validate[@]}" -o github) || failed=1
changes=$(manticore-auth "${diff[@]}" -o github) || failed=1
# GitHub shows only the first ten annotations of each level, so the risks come before lint.
# Both commands report what is wrong with the manifests, and each line is printed once.
printf '%s\n' "$changes" "$checks" | awk 'NF && !seen[$0]++'

report=$(mktemp "$RUNNER_TEMP/manticore-auth-review.XXXXXX")
status=0
manticore-auth "${diff[@]}" -o markdown --exit-code >"$report" 2>/dev/null || status=$?
cat "$report" >>"$GITHUB_STEP_SUMMARY"
{
  echo "changed=$( ((status)) && echo true || echo false)"
  echo "report=$report"
} >>"$GITHUB_OUTPUT"

number=$(event .pull_request.number)
if [[ $INPUT_COMMENT == true && -n $number && -s $report ]]; then
  # Each set of manifests has a comment of its own.
  key=$(git hash-object --stdin <<<"$INPUT_MANIFESTS")
  TOKEN=$token "$(dirname "$0")/comment.sh" "$number" "${key:0:12}" "$report"
fi
exit "$failed"
