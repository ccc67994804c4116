#!/usr/bin/env bash
# comment.sh NUMBER KEY FILE: makes FILE the pull request's one comment with that key.
set -euo pipefail

number=$1 marker="<!-- manticore-auth review $2 -->" report=$3
issues=repos/$GITHUB_REPOSITORY/issues
answer=$(mktemp)
trap 'rm -f "$answer"' EXIT

# Prints the status. The token goes through a pipe, since other processes can read arguments.
api() {
  local method=$1 path=$2
  shift 2
  curl --silent --show-error --max-time 60 --request "$method" --output "$answer" --write-out '%{http_code}' \
    --header @<(echo "Authorization: Bearer $TOKEN") --header 'Accept: application/vnd.github+json' \
    "$@" "$GITHUB_API_URL/$path"
}

check() {
  case $1 in
    2??) ;;
    403 | 404)
      echo "::notice::This token may not comment, as on a pull request from a fork. The review is in the job summary."
      exit 0
      ;;
    *)
      echo "::error::The review comment could not be written (HTTP $1), so an old one may still show. See the job summary."
      exit 1
      ;;
  esac
}

# Anybody can write the marker. Only a personal token has a user; the others comment as a bot.
login=
[[ $(api GET user) != 200 ]] || login=$(jq -r .login "$answer")

id=
for ((page = 1; ; page++)); do
  check "$(api GET "$issues/$number/comments?per_page=100&page=$page")"
  id=$(jq -r --arg marker "$marker" --arg login "$login" 'first(.[]
    | select(if $login == "" then .user.type == "Bot" else .user.login == $login end)
    | select(.body | startswith($marker)) | .id)' "$answer")
  [[ -z $id && $(jq length "$answer") == 100 ]] || break
done

send() {
  jq --raw-input --slurp --arg marker "$marker" '{body: ($marker + "\n" + .)}' "$report" |
    api "$@" --header 'Content-Type: application/json' --data-binary @-
}
if [[ -n $id ]]; then
  check "$(send PATCH "$issues/comments/$id")"
else
  check "$(send POST "$issues/$number/comments")"
fi
