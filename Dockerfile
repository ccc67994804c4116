# A static binary, the system's CAs and nothing else. The binary has its own time zone database.
FROM rust:1.95-alpine AS build
# The base image fixes Alpine's release, and that release keeps only the newest version of a package.
# hadolint ignore=DL3018
RUN apk add --no-cache musl-dev
WORKDIR /build
COPY . .
ARG TARGETARCH
# Each architecture has its own caches: Cargo's locks do not keep two builds that share one apart.
RUN --mount=type=cache,id=registry-$TARGETARCH,sharing=locked,target=/usr/local/cargo/registry \
    --mount=type=cache,id=target-$TARGETARCH,sharing=locked,target=/build/target \
    cargo build --release --locked --bin manticore-auth && \
    install -D target/release/manticore-auth "/binaries/$TARGETARCH/manticore-auth"

# A release has built the binaries already, and replaces this stage with `--build-context binaries=FOLDER`.
FROM scratch AS binaries
COPY --from=build /binaries /

FROM --platform=$BUILDPLATFORM alpine:3.22 AS certificates

FROM scratch
ARG TARGETARCH
LABEL org.opencontainers.image.title="manticore-auth" \
      org.opencontainers.image.description="Users and permissions of Manticore Search" \
      org.opencontainers.image.licenses="MIT"
COPY --from=certificates /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=binaries /$TARGETARCH/manticore-auth /usr/local/bin/manticore-auth
# By number, so that the kubelet can verify `runAsNonRoot`.
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/manticore-auth"]
CMD ["operator"]
