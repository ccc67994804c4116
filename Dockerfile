# A static binary, the system's CAs and nothing else.
FROM rust:1.95-alpine AS build
# The base image fixes Alpine's release, and that release keeps only the newest version of a package.
# hadolint ignore=DL3018
RUN apk add --no-cache musl-dev
WORKDIR /build
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/build/target \
    cargo build --release --locked --bin manticore-auth && cp target/release/manticore-auth /manticore-auth

FROM scratch
LABEL org.opencontainers.image.title="manticore-auth" \
      org.opencontainers.image.description="Users and permissions of Manticore Search" \
      org.opencontainers.image.licenses="MIT"
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /manticore-auth /usr/local/bin/manticore-auth
# By number, so that the kubelet can verify `runAsNonRoot`.
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/manticore-auth"]
CMD ["operator"]
