# From the repository's root: docker build --file deploy/Dockerfile --tag smalti .

FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --package smalti \
    && install --strip target/release/smalti /smalti

# The C library and certificate authorities, and no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /smalti /usr/local/bin/smalti
# By number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 7070 7071
ENTRYPOINT ["/usr/local/bin/smalti"]
