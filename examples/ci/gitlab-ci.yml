default:
  image: alpine:3
  before_script:
    - apk add --no-cache git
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
    - manticore-auth diff -f manifests --base "$CI_MERGE_REQUEST_DIFF_BASE_SHA" --allow-invalid-base -o markdown >review.md
    - manticore-auth diff -f manifests --base "$CI_MERGE_REQUEST_DIFF_BASE_SHA" --allow-invalid-base
    - manticore-auth validate -f manifests
  artifacts:
    when: always
    expose_as: Access review
    paths: [review.md]

# The rest take each secret from a protected variable, such as MANTICORE_SECRET_SEARCH_ADMIN_PASSWORD.
plan:
  rules:
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  script:
    - manticore-auth plan -f manifests >plan.txt
    - cat plan.txt
    - sed -n 's/^Digest:.\([0-9a-f]*\)$/DIGEST=\1/p' plan.txt >plan.env
  artifacts:
    reports:
      dotenv: plan.env

# Somebody reads the plan and starts this job. Only that plan is applied.
apply:
  needs: [plan]
  rules:
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
      when: manual
  environment: production
  # Manticore loses concurrent updates.
  resource_group: manticore-auth
  script:
    - manticore-auth apply -f manifests --expect "${DIGEST:-none}"

drift:
  rules:
    - if: $CI_PIPELINE_SOURCE == "schedule"
  script:
    - manticore-auth plan -f manifests --allow-missing-secrets --exit-code
