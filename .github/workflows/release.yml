name: Release
on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+"]
permissions:
  contents: read
defaults:
  run:
    shell: bash
jobs:
  test:
    uses: ./.github/workflows/ci.yml

  binaries:
    strategy:
      matrix:
        include:
          - {target: x86_64-unknown-linux-musl, runner: ubuntu-24.04}
          - {target: aarch64-unknown-linux-musl, runner: ubuntu-24.04-arm}
          - {target: aarch64-apple-darwin, runner: macos-latest}
    runs-on: ${{ matrix.runner }}
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y musl-tools
      - run: rustup toolchain install 1.95 --profile minimal --target "$TARGET"
      - run: cargo +1.95 build --release --locked --target "$TARGET"
      - name: Pack it with its man pages and completions
        run: |
          mkdir -p pack/completions && cp "target/$TARGET/release/manticore-auth" README.md LICENSE pack && cd pack
          [[ $(./manticore-auth --version) == "manticore-auth ${GITHUB_REF_NAME#v}" ]] || exit 1
          ./manticore-auth man man
          for shell in bash zsh fish; do ./manticore-auth completions "$shell" >"completions/$shell"; done
          tar -czf "../manticore-auth-$TARGET.tar.gz" -- *
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.target }}
          path: "*.tar.gz"

  publish:
    needs: [test, binaries]
    runs-on: ubuntu-latest
    permissions:
      contents: write
      packages: write
      # For the provenance.
      id-token: write
      attestations: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: anchore/sbom-action@v0
        with:
          file: Cargo.lock
          format: spdx-json
          output-file: ${{ runner.temp }}/manticore-auth.spdx.json
          upload-artifact: false
          upload-release-assets: false
      - uses: actions/download-artifact@v8
        with:
          path: dist
          merge-multiple: true
      - uses: docker/setup-buildx-action@v4
      - name: Push the image, from the binaries that were built above
        id: image
        run: |
          image=ghcr.io/${GITHUB_REPOSITORY,,}
          for pair in amd64:x86_64 arm64:aarch64; do
            mkdir -p "binaries/${pair%:*}"
            tar -xzf "dist/manticore-auth-${pair#*:}-unknown-linux-musl.tar.gz" -C "binaries/${pair%:*}" manticore-auth
          done
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker buildx build --push --platform linux/amd64,linux/arm64 --build-context binaries=binaries \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
            --tag "$image:${GITHUB_REF_NAME#v}" --metadata-file image.json .
          printf 'name=%s\ndigest=%s\n' "$image" "$(jq -er '."containerimage.digest"' image.json)" >>"$GITHUB_OUTPUT"
      - name: Push a chart that names that image
        id: chart
        env:
          IMAGE: ${{ steps.image.outputs.name }}
        run: |
          charts=ghcr.io/${GITHUB_REPOSITORY_OWNER,,}/charts version=${GITHUB_REF_NAME#v}
          sed -i "s|registry.example.com/manticore-auth|$IMAGE|" chart/values.yaml
          helm package chart --destination dist --version "$version" --app-version "$version"
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          helm push "dist/manticore-auth-$version.tgz" "oci://$charts" 2>&1 | tee chart.log
          digest=$(grep -om1 'sha256:[0-9a-f]*' chart.log)
          printf 'name=%s\ndigest=%s\n' "$charts/manticore-auth" "$digest" >>"$GITHUB_OUTPUT"
      - name: Add the CRDs, the bill of materials and the checksums
        run: |
          cp crds/crds.yaml "$RUNNER_TEMP/manticore-auth.spdx.json" dist
          (cd dist && sha256sum -- * >../SHA256SUMS)
      - uses: actions/attest-build-provenance@v3
        with:
          subject-path: dist/*
      - uses: actions/attest-build-provenance@v3
        with:
          subject-name: ${{ steps.image.outputs.name }}
          subject-digest: ${{ steps.image.outputs.digest }}
          push-to-registry: true
      - uses: actions/attest-build-provenance@v3
        with:
          subject-name: ${{ steps.chart.outputs.name }}
          subject-digest: ${{ steps.chart.outputs.digest }}
          push-to-registry: true
      - name: Publish the release
        run: gh release create "$GITHUB_REF_NAME" --generate-notes SHA256SUMS dist/*
