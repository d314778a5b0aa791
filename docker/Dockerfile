# From the root of the repository:
#     docker build -f docker/Dockerfile -t causeway .
# Or around a binary that is built already, at DIR/causeway:
#     docker build -f docker/Dockerfile --build-arg BINARY=prebuilt -t causeway DIR
# Podman takes the same arguments, and `--format docker` to keep the health check.

ARG RUST_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

# One stage serves both ways. Podman cannot choose between stages by an argument's default, and
# Docker's classic builder runs them all.
FROM ${RUST_IMAGE} AS binary
ARG BINARY=compiled
COPY . /source
# Cargo finds .cargo/config.toml from here, and that fits the allocator to arm64's largest pages.
WORKDIR /source
RUN [ "$BINARY" = prebuilt ] || { \
        cargo build --profile dist --locked --bin causeway \
        && mv target/dist/causeway causeway \
        && rm -r target; \
    }

FROM ${RUNTIME_IMAGE}
RUN mkdir /data /secrets && chown 10001:10001 /data /secrets
COPY --from=binary /source/causeway /usr/local/bin/causeway
USER 10001:10001
WORKDIR /data
VOLUME /data
ENV CAUSEWAY_BIND="* -::*" CAUSEWAY_DIR=/data
EXPOSE 6379
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD [ -z "$CAUSEWAY_REQUIREPASS" ] || export REDISCLI_AUTH="$CAUSEWAY_REQUIREPASS"; \
    exec causeway status --port "${CAUSEWAY_PORT:-6379}"
ENTRYPOINT ["causeway"]
