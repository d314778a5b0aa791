# From the root of the repository:
#     docker build -f docker/Dockerfile -t causeway .
# Or around a binary that is built already, at DIR/causeway:
#     docker build -f docker/Dockerfile --build-arg BINARY=prebuilt -t causeway DIR

ARG RUST_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim
ARG BINARY=compiled

# ONBUILD puts off each recipe until it is chosen, since the classic builder runs every stage.
FROM ${RUST_IMAGE} AS compiled
ONBUILD COPY . /source
ONBUILD RUN cd /source \
    && cargo build --profile dist --locked --bin causeway \
    && mv target/dist/causeway /causeway \
    && rm -r target

FROM ${RUNTIME_IMAGE} AS prebuilt
ONBUILD COPY causeway /causeway

FROM ${BINARY} AS binary

FROM ${RUNTIME_IMAGE}
RUN mkdir /data /secrets && chown 10001:10001 /data /secrets
COPY --from=binary /causeway /usr/local/bin/causeway
USER 10001:10001
WORKDIR /data
VOLUME /data
ENV CAUSEWAY_BIND="* -::*" CAUSEWAY_DIR=/data
EXPOSE 6379
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD [ -z "$CAUSEWAY_REQUIREPASS" ] || export REDISCLI_AUTH="$CAUSEWAY_REQUIREPASS"; \
    exec causeway status --port "${CAUSEWAY_PORT:-6379}"
ENTRYPOINT ["causeway"]
