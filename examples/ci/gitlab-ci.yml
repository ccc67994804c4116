# .manticore-auth.yaml names the manifests, and the store as `secretsStore`. Set the variable VAULT_ADDR to its address.
default:
  image: alpine:3
  before_script:
    - apk add --no-cache curl git jq
    - release=https://github.com/example/manticore-auth/releases/download/v0.2.0
    - archive=manticore-auth-$(uname -m)-unknown-linux-musl.tar.gz
    - (cd /tmp && wget -q "$release/$archive" "$release/SHA256SUMS" && grep -F "  $archive" SHA256SUMS | sha256sum -c)
    - tar -xzf "/tmp/$archive" -C /usr/local/bin manticore-auth

review:
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
  variables:
    GIT_DEPTH: 0
  script:
    - manticore-auth diff --base "$CI_MERGE_REQUEST_DIFF_BASE_SHA" --allow-invalid-base -o markdown >review.md
    - manticore-auth diff --base "$CI_MERGE_REQUEST_DIFF_BASE_SHA" --allow-invalid-base
    - manticore-auth validate
  artifacts:
    when: always
    expose_as: Access review
    paths: [review.md]

# The rest exchange the job's OIDC token for one of the store. Their runner must reach the store and the servers.
.store:
  id_tokens:
    VAULT_ID_TOKEN:
      aud: $VAULT_ADDR
  variables:
    VAULT_ROLE: manticore-read
  script:
    - &login |
      VAULT_TOKEN=$(jq -n '{role: env.VAULT_ROLE, jwt: env.VAULT_ID_TOKEN}' |
        curl -sSL --data-binary @- "${VAULT_ADDR%/}/v1/auth/jwt/login" |
        jq -enr 'input | .auth.client_token // error("the store refused the login: \(.errors)")') || exit 1
      export VAULT_TOKEN

plan:
  extends: .store
  rules:
    - if: $CI_PIPELINE_SOURCE =~ /^(push|web)$/ && $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  script:
    - *login
    - manticore-auth plan --all-servers --digest-file digests
  artifacts:
    paths: [digests]

# Somebody reads the plans and starts this job. Only those are applied.
apply:
  extends: .store
  needs: [plan]
  rules:
    - if: $CI_PIPELINE_SOURCE =~ /^(push|web)$/ && $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
      when: manual
  environment: production
  resource_group: manticore-auth
  variables:
    VAULT_ROLE: manticore-write
  script:
    - *login
    - manticore-auth apply --all-servers --expect "$(cat digests)"

# For a nightly schedule. It fails when a server differs from the manifests.
drift:
  extends: .store
  rules:
    - if: $CI_PIPELINE_SOURCE == "schedule" && $TASK != "losses"
  script:
    - *login
    - manticore-auth plan --all-servers --exit-code

# For an hourly schedule with the variable TASK=losses. It ends access that has expired or is no longer declared, and gives none.
losses:
  extends: .store
  rules:
    - if: $CI_PIPELINE_SOURCE == "schedule" && $TASK == "losses"
  variables:
    VAULT_ROLE: manticore-write
  script:
    - *login
    - manticore-auth apply --all-servers --losses-only
