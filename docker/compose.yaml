# Three masters on 127.0.0.1:7001 to 7003, their Sentinel ports on 27001 to 27003, and the first
# one's status page on port 8001.
# From this directory: docker compose up

x-build: &build
  context: ..
  dockerfile: docker/Dockerfile

x-member: &member
  build: *build
  restart: unless-stopped
  depends_on:
    secret:
      condition: service_completed_successfully
  environment:
    CAUSEWAY_PEER: a:6379 b:6379 c:6379
    CAUSEWAY_MESH_SECRET_FILE: /secrets/mesh
    CAUSEWAY_HTTP_PORT: "8080"
    CAUSEWAY_SENTINEL_PORT: "26379"
    # Sentinel names the addresses that are published on the host. For an application in this
    # file's network, remove this line and the announce flags below.
    CAUSEWAY_CLUSTER_ANNOUNCE_IP: 127.0.0.1
    # Docker relays the host's loopback from an address of its own, which protected mode refuses.
    # Set CAUSEWAY_REQUIREPASS before you publish a port on any other address.
    CAUSEWAY_PROTECTED_MODE: "no"

services:
  # Makes the members' secret at the first start.
  secret:
    build: *build
    network_mode: none
    healthcheck:
      disable: true
    volumes: ["secrets:/secrets"]
    entrypoint:
      - sh
      - -c
      - umask 077; test -s /secrets/mesh || od -An -N32 -w32 -tx8 /dev/urandom > /secrets/mesh

  a:
    <<: *member
    command: >-
      --name a --advertise a:6379 --cluster-announce-port ${PORT_A:-7001}
      --sentinel-announce-port ${SENTINEL_A:-27001}
    ports:
      - 127.0.0.1:${PORT_A:-7001}:6379
      - 127.0.0.1:${SENTINEL_A:-27001}:26379
      - 127.0.0.1:${PORT_HTTP:-8001}:8080
    volumes: ["a:/data", "secrets:/secrets:ro"]

  b:
    <<: *member
    command: >-
      --name b --advertise b:6379 --cluster-announce-port ${PORT_B:-7002}
      --sentinel-announce-port ${SENTINEL_B:-27002}
    ports:
      - 127.0.0.1:${PORT_B:-7002}:6379
      - 127.0.0.1:${SENTINEL_B:-27002}:26379
    volumes: ["b:/data", "secrets:/secrets:ro"]

  c:
    <<: *member
    command: >-
      --name c --advertise c:6379 --cluster-announce-port ${PORT_C:-7003}
      --sentinel-announce-port ${SENTINEL_C:-27003}
    ports:
      - 127.0.0.1:${PORT_C:-7003}:6379
      - 127.0.0.1:${SENTINEL_C:-27003}:26379
    volumes: ["c:/data", "secrets:/secrets:ro"]

volumes:
  a:
  b:
  c:
  secrets:
