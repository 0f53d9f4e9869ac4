# From the repository's root: docker build --file deploy/Dockerfile --tag smalti .

# Rust and a C compiler.
ARG BUILD_IMAGE=docker.io/library/rust:1.95-slim-bookworm
# The C library and certificate authorities, and no shell.
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian12:nonroot

FROM ${BUILD_IMAGE} AS build
# The release workflow gives `dist`.
ARG PROFILE=release
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --profile "${PROFILE}" --locked --package smalti \
    && install --strip "${CARGO_TARGET_DIR:-target}/${PROFILE}/smalti" /smalti

FROM ${RUNTIME_IMAGE}
COPY --from=build /smalti /usr/local/bin/smalti
# By number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 7070 7071
ENTRYPOINT ["/usr/local/bin/smalti"]
