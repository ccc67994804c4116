#!/usr/bin/env bash
# Gives later steps a VAULT_TOKEN. Tokens go through pipes, since other processes can read arguments.
set -euo pipefail

fail() {
  echo "::error::$1"
  exit 1
}

[[ -n ${VAULT_ADDR:-} ]] || fail "VAULT_ADDR is empty. Set the repository's variable of that name to the store's address."
[[ -n ${ACTIONS_ID_TOKEN_REQUEST_URL:-} ]] || fail "This job has no OIDC token. Give it the permission \`id-token: write\`."

curl=(curl --silent --show-error --max-time 60)
jwt=$("${curl[@]}" --fail --header @<(echo "Authorization: Bearer $ACTIONS_ID_TOKEN_REQUEST_TOKEN") \
  "$ACTIONS_ID_TOKEN_REQUEST_URL&audience=$(jq --null-input --raw-output 'env.VAULT_ADDR | @uri')" |
  jq --exit-status --raw-output .value) || fail "GitHub gave no OIDC token. Run the job again."

[[ -z ${VAULT_CACERT:-} ]] || curl+=(--cacert "$VAULT_CACERT")
[[ -z ${VAULT_NAMESPACE:-} ]] || curl+=(--header "X-Vault-Namespace: $VAULT_NAMESPACE")
# A standby node redirects to the active one.
answer=$(JWT=$jwt jq --null-input '{role: env.INPUT_ROLE, jwt: env.JWT}' |
  "${curl[@]}" --location --data-binary @- "${VAULT_ADDR%/}/v1/auth/$INPUT_MOUNT/login") ||
  fail "The store cannot be reached. Check VAULT_ADDR, and VAULT_CACERT if it has a CA of its own."

if ! token=$(jq --exit-status --raw-output .auth.client_token <<<"$answer" 2>/dev/null) || [[ -z $token ]]; then
  cause=$(jq --compact-output '.errors' <<<"$answer" 2>/dev/null) || cause="its answer is not JSON"
  fail "The store refused the role $INPUT_ROLE: $cause. Check the role's bound_audiences and bound_claims."
fi
echo "::add-mask::$token"
echo "VAULT_TOKEN=$token" >>"$GITHUB_ENV"
