import json
import os
import urllib.request

import pytest
import redis
import yaml
from programs import CAUSEWAY, ROOT, client, free_ports, output, ready, sync, until

NAME = f"causeway-deploy-{os.getpid()}"
BASE = "causeway-test-runtime"


@pytest.fixture(scope="module")
def image():
    output(ROOT / "tests/deploy/build-image", NAME, CAUSEWAY)
    yield NAME
    output("docker", "rmi", NAME)


@pytest.fixture
def run_container(image):
    def run_container(port, *options):
        publish = ["-p", f"127.0.0.1:{port}:6379"]
        output("docker", "run", "-d", "--read-only", "--name", NAME, *publish, *options, image)

    yield run_container
    output("docker", "rm", "-fv", NAME)


@pytest.fixture
def compose(image, tmp_path):
    names = ["SENTINEL_A", "SENTINEL_B", "SENTINEL_C", "PORT_A", "PORT_B", "PORT_C", "PORT_HTTP"]
    for compose, ports in composed("docker/compose.yaml", names, tmp_path):
        compose.sentinel_ports, compose.ports = ports[:3], ports[3:]
        yield compose


@pytest.fixture
def shard_ports(image, tmp_path):
    names = ["PORT_A1", "PORT_A2", "PORT_B1", "PORT_B2"]
    for compose, ports in composed("docker/shards/compose.yaml", names, tmp_path):
        compose("up", "-d")
        yield ports


def composed(path, names, tmp_path):
    """A Compose file as it is, but for building from the local base and the binary at hand."""
    output("install", "-s", CAUSEWAY, tmp_path / "causeway")
    build = {
        "context": str(tmp_path),
        "dockerfile": str(ROOT / "docker/Dockerfile"),
        "args": {"RUST_IMAGE": BASE, "RUNTIME_IMAGE": BASE, "BINARY": "prebuilt"},
    }
    original = ROOT / path
    services = {name: {"build": build} for name in yaml.safe_load(original.read_text())["services"]}
    override = tmp_path / "override.yaml"
    override.write_text(json.dumps({"services": services}))
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    environment = os.environ | {name: str(port) for name, port in ports.items()}

    def compose(*words):
        files = ["-f", original, "-f", override]
        return output("docker-compose", "-p", NAME, *files, *words, env=environment)

    yield compose, list(ports.values())
    print(compose("logs", "--no-color", "--tail", "30"))
    compose("down", "-v", "--rmi", "local")


def is_healthy(container):
    return output("docker", "inspect", "-f", "{{.State.Health.Status}}", container) == "healthy\n"


def test_compose_starts_three_masters_with_a_secret_of_their_own(compose):
    compose("up", "-d")
    *ports, http_port = compose.ports
    a, b, c = map(ready, ports)
    until("all are members", lambda: a.info("mesh")["mesh_members"] == 3)
    assert a.incr("visits") == 1
    sync(a)
    assert b.get("visits") == c.get("visits") == "1"
    assert urllib.request.urlopen(f"http://127.0.0.1:{http_port}/readyz").status == 200
    sentinel = redis.Sentinel([("127.0.0.1", port) for port in compose.sentinel_ports])
    until("a primary is named", lambda: a.info("mesh")["mesh_primary"])
    assert sentinel.master_for("mymaster").get("visits") == b"1"
    secret = compose("exec", "-T", "a", "cat", "/secrets/mesh")
    assert len("".join(secret.split())) == 64

    compose("down")
    compose("up", "-d")
    a, b, c = map(ready, ports)
    assert c.incr("visits") == 2
    sync(c)
    assert a.get("visits") == b.get("visits") == "2"
    assert compose("exec", "-T", "b", "cat", "/secrets/mesh") == secret


def test_compose_starts_two_shards_that_share_out_their_slots(shard_ports):
    members = list(map(client, shard_ports))

    def is_served(member):
        info = member.execute_command("CLUSTER INFO")
        return (info["cluster_state"], info["cluster_known_nodes"]) == ("ok", "4")

    until("the shards meet", lambda: all(map(is_served, members)))
    cluster = redis.RedisCluster("127.0.0.1", shard_ports[0])
    assert cluster.mset_nonatomic({f"key:{number}": number for number in range(100)})
    assert "8192/8192" in output(CAUSEWAY, "rebalance", "--port", str(shard_ports[0]))
    assert [int(cluster.get(f"key:{number}")) for number in range(100)] == list(range(100))
    until("both shards hold half", lambda: all(30 < it.dbsize() < 70 for it in members))


def test_without_a_password_only_loopback_is_served(run_container):
    [port] = free_ports(1)
    run_container(port)
    until("the health check passes over loopback", lambda: is_healthy(NAME))
    with pytest.raises(redis.ResponseError, match="protected mode"):
        client(port).ping()


def test_with_a_password_the_image_serves_and_is_healthy_without_root(run_container):
    [port] = free_ports(1)
    run_container(port, "-e", "CAUSEWAY_REQUIREPASS=pw")
    assert ready(port, password="pw").set("k", "v")
    until("the health check passes", lambda: is_healthy(NAME))
    assert "Uid:\t10001\t" in output("docker", "exec", NAME, "cat", "/proc/1/status")
