# A cluster of two shards with two members each, on 127.0.0.1:7001 to 7004.
# From this directory: docker compose up
# The first shard starts with every slot. To share them out: causeway rebalance --port 7001

x-build: &build
  context: ../..
  dockerfile: docker/Dockerfile

x-settings: &settings
  CAUSEWAY_CLUSTER_ENABLED: "yes"
  CAUSEWAY_SHARD_PEER: a1:6379 b1:6379
  CAUSEWAY_MESH_SECRET_FILE: /secrets/mesh
  # Clients are sent to the addresses that are published on the host. For an application in this
  # file's network, remove this line and the announce flags below.
  CAUSEWAY_CLUSTER_ANNOUNCE_IP: 127.0.0.1
  # Set CAUSEWAY_REQUIREPASS before you publish a port on any other address.
  CAUSEWAY_PROTECTED_MODE: "no"

x-member: &member
  build: *build
  restart: unless-stopped
  depends_on:
    secret:
      condition: service_completed_successfully

services:
  secret:
    extends: { file: ../compose.yaml, service: secret }

  a1:
    <<: *member
    environment: { <<: *settings, CAUSEWAY_SHARD: a, CAUSEWAY_PEER: "a1:6379 a2:6379" }
    command: --name a1 --advertise a1:6379 --cluster-announce-port ${PORT_A1:-7001}
    ports: ["127.0.0.1:${PORT_A1:-7001}:6379"]
    volumes: ["a1:/data", "secrets:/secrets:ro"]

  a2:
    <<: *member
    environment: { <<: *settings, CAUSEWAY_SHARD: a, CAUSEWAY_PEER: "a1:6379 a2:6379" }
    command: --name a2 --advertise a2:6379 --cluster-announce-port ${PORT_A2:-7002}
    ports: ["127.0.0.1:${PORT_A2:-7002}:6379"]
    volumes: ["a2:/data", "secrets:/secrets:ro"]

  b1:
    <<: *member
    environment: { <<: *settings, CAUSEWAY_SHARD: b, CAUSEWAY_PEER: "b1:6379 b2:6379" }
    command: --name b1 --advertise b1:6379 --cluster-announce-port ${PORT_B1:-7003}
    ports: ["127.0.0.1:${PORT_B1:-7003}:6379"]
    volumes: ["b1:/data", "secrets:/secrets:ro"]

  b2:
    <<: *member
    environment: { <<: *settings, CAUSEWAY_SHARD: b, CAUSEWAY_PEER: "b1:6379 b2:6379" }
    command: --name b2 --advertise b2:6379 --cluster-announce-port ${PORT_B2:-7004}
    ports: ["127.0.0.1:${PORT_B2:-7004}:6379"]
    volumes: ["b2:/data", "secrets:/secrets:ro"]

volumes:
  a1:
  a2:
  b1:
  b2:
  secrets:
