"""Real clients and tools use a cluster while its slots move."""

import os
import random
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest
from contents import contents, differences
from redis import RedisCluster
from redis.cluster import ClusterNode
from redis.exceptions import RedisClusterException, RedisError
from resp import Client, Refused
from servers import free_ports, start_redis, until
from shards import Cluster, call, slot_of, start_cluster

KEYS = int(os.environ.get("KEYS", "4000"))
KEYS_PER_TURN = 100
SECONDS_BETWEEN_KILLS = 4
LIBRARY = "#!lua name=lib\nredis.register_function('one', function() return 1 end)"


@pytest.fixture
def cluster() -> Iterator[Cluster]:
    with start_cluster("ab", 2) as started:
        yield started


def increment(client: RedisCluster, key: str) -> None:
    def succeeds() -> bool:
        try:
            return bool(client.incr(key))
        except (RedisError, RedisClusterException):
            return False

    until(f"an increment of {key}", succeeds)


def test_counts_stay_exact_while_shards_come_and_go_and_members_die(cluster: Cluster) -> None:
    """A member is killed only between two turns. Otherwise a client could not know whether its
    last increment counted."""
    cluster.run("rebalance")
    ports = [*cluster.ports["a"], *cluster.ports["b"]]
    python = RedisCluster(startup_nodes=[ClusterNode("127.0.0.1", port) for port in ports])
    expected, chance, kills = Counter[str](), random.Random(1), 0
    program = [os.environ["REDIS_RS_COUNTER"], *map(str, ports)]
    with subprocess.Popen(
        program, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as rust:

        def take_turn() -> None:
            start = expected.total() // 2
            keys = [f"count:{number % KEYS}" for number in range(start, start + KEYS_PER_TURN)]
            print(*keys, file=rust.stdin, flush=True)
            for key in keys:
                increment(python, key)
            assert rust.stdout and rust.stdout.readline() == "counted\n"
            expected.update(keys * 2)

        while len(expected) < KEYS:
            take_turn()
        cluster.add("c", 2)
        cluster.add("d", 2)
        cluster.settle()
        for words in (["rebalance"], ["rebalance", "--drain", "b"]):
            with subprocess.Popen(cluster.command(*words)) as mover:
                kill_at, deadline = time.monotonic() + 0.5, time.monotonic() + 600
                while mover.poll() is None:
                    assert time.monotonic() < deadline
                    take_turn()
                    if time.monotonic() > kill_at:
                        victim = chance.choice(sorted(cluster.processes))
                        cluster.kill(victim)
                        # A slot may wait for this member, so its return must not wait for a turn.
                        restart = threading.Timer(1, cluster.start, [victim])
                        restart.start()
                        take_turn()
                        restart.join()
                        kill_at, kills = time.monotonic() + SECONDS_BETWEEN_KILLS, kills + 1
            assert mover.returncode == 0
            cluster.settle()

    call(cluster.first, "SHARD", "FORGET", "b")
    for port in cluster.ports.pop("b"):
        assert call(port, "MESH", "SYNC", 30_000) == "OK" and call(port, "DBSIZE") == 0
    for port in ports[2:]:
        cluster.kill(port)
    cluster.settle()
    for port in cluster.processes:
        call(port, "MESH", "SYNC", 30_000)
    reader = RedisCluster("127.0.0.1", cluster.first, decode_responses=True)
    found = dict(zip(expected, map(int, reader.mget_nonatomic(list(expected))), strict=True))
    assert kills >= 2 and found == expected
    assert reader.dbsize(target_nodes=RedisCluster.PRIMARIES) == KEYS


def test_redis_tools_take_it_for_a_cluster(cluster: Cluster) -> None:
    assert "Plan: 8192 slots from a to b (8192-16383)" in cluster.run("rebalance", "--dry-run")
    assert cluster.shards(cluster.first)["b"]["slots"] == ""
    assert "8192/8192" in cluster.run("rebalance")
    assert "Plan" not in cluster.run("rebalance")
    assert "8192-16383" in cluster.run("status")
    check = ["redis-cli", "--cluster", "check", f"127.0.0.1:{cluster.first}"]
    report = subprocess.check_output(check, text=True, timeout=60)
    assert "All nodes agree" in report and "All 16384 slots covered" in report
    load = ["redis-benchmark", "--cluster", "-p", str(cluster.first), "-c", "4", "-n", "1000"]
    subprocess.run([*load, "-r", "100", "-t", "set,get,lpush,mset", "-q"], check=True, timeout=120)
    assert all(call(cluster.primary(shard), "DBSIZE") > 0 for shard in "ab")


def test_waiting_clients_follow_their_slot_and_every_type_arrives(cluster: Cluster) -> None:
    source, target = cluster.primary("a"), cluster.primary("b")
    slot, moved = slot_of("t"), f"MOVED {slot_of('t')} 127.0.0.1:{target}"
    with ExitStack() as stack:
        writer, popper, listener = (stack.enter_context(Client(source)) for _ in range(3))
        writer.call("FUNCTION", "LOAD", LIBRARY)
        writer.call("SET", "{t}s", "v", "PXAT", 4_000_000_000_000)
        writer.call("RPUSH", "{t}l", *range(5000))
        writer.call("HSETEX", "{t}h", "PXAT", 4_000_000_000_000, "FIELDS", 1, "f", "v")
        writer.call("XADD", "{t}x", "1-1", "f", "v")
        writer.call("XGROUP", "CREATE", "{t}x", "g", 0)
        writer.call("XREADGROUP", "GROUP", "g", "c", "STREAMS", "{t}x", ">")
        writer.call("JSON.SET", "{t}j", "$", '{"a":[1]}')
        writer.call("JSON.ARRAPPEND", "{t}j", "$.a", 2)
        writer.call("BF.ADD", "{t}b", "item")
        before = {key: writer.call("DUMP", key) for key in writer.call("KEYS", "*")}
        popper.socket.sendall(b"BLPOP {t}queue 0\r\n")
        listener.call("SSUBSCRIBE", "{t}channel")
        until("the pop to block", lambda: writer.info("clients")["blocked_clients"] == "1")

        assert "with 6 keys" in cluster.run("reshard", "--slots", str(slot), "--to", "b")
        with pytest.raises(Refused, match=moved):
            popper.read()
        assert listener.read() == ["sunsubscribe", "{t}channel", 0]
        assert listener.call_typed("GET", "{t}s").value == moved
        assert "non local key" in writer.call_typed("EVAL", "redis.call('set','t',1)", 0).value
    assert {key: call(target, "DUMP", key) for key in before} == before
    assert call(target, "PEXPIRETIME", "{t}s") == 4_000_000_000_000
    assert call(target, "RPUSH", "{t}l", "last") and call(target, "LINDEX", "{t}l", -1) == "last"
    assert (call(target, "FCALL", "one", 0), call(source, "DBSIZE")) == (1, 0)


def test_clients_stay_in_their_site_and_a_shard_outlives_the_others() -> None:
    with start_cluster("ab", 2, "--site", "site{n}", "--mesh-secret", "secret") as cluster:
        cluster.run("rebalance")
        (a0, a1), (b0, b1) = cluster.ports.values()
        for here, there in ((a0, b0), (a1, b1)):
            with Client(here) as client:
                assert client.call_typed("GET", "a").value == f"MOVED 15495 127.0.0.1:{there}"
        with Client(b1) as listener:
            listener.call("SUBSCRIBE", "news")
            call(a0, "PUBLISH", "news", "hello")
            assert listener.read() == ["message", "news", "hello"]
        cluster.kill(b0)
        with Client(a0) as client:
            until("the other site", lambda: str(b1) in client.call_typed("GET", "a").value)
            assert "out of reach" in client.call_typed("SHARD", "MOVE", "0-9", "b").value
        cluster.kill(b1)
        assert [call(port, "INCRBY", "b", 0) for port in (a0, a1)] == [0, 0]
        until("b to be silent", lambda: not cluster.shards(a0)["b"]["answers"])
        assert call(a0, "SHARD", "CLAIM", "8192-16383", "FORCE") == "OK"
        assert call(a0, "INCR", "a") == 1


def test_a_group_with_keys_or_another_secret_does_not_join() -> None:
    with start_cluster("a", 1) as one, start_cluster("b", 1) as other:
        for port in (one.first, other.first):
            call(port, "SET", "k", port)
        call(other.first, "CONFIG", "SET", "shard-peer", f"127.0.0.1:{one.first}")
        until("the refusal", lambda: "holds keys" in call(other.first, "INFO", "cluster"))
        assert [call(port, "GET", "k") for port in (one.first, other.first)] == [
            str(one.first),
            str(other.first),
        ]
        one.add("c", 1, "--mesh-secret", "wrong")
        one.add("d", 1)
        until("d to join", lambda: "d" in one.shards(one.first))
        assert "c" not in one.shards(one.first)


def test_data_moves_in_from_redis_and_out_again(tmp_path: Path) -> None:
    with start_cluster("ab", 1) as cluster, start_redis() as port, Client(port) as redis:
        cluster.run("rebalance")
        members = [cluster.primary(shard) for shard in "ab"]
        redis.call("FUNCTION", "LOAD", LIBRARY)
        redis.call("MSET", *range(400))
        for member in members:
            call(member, "REPLICAOF", "127.0.0.1", port)
        until("the copies", lambda: sum(call(member, "DBSIZE") for member in members) == 200)
        redis.call_together(("MSET", *range(300, 600)), ("DEL", *range(100)), ("SADD", "s", 1))
        assert [call(member, "REPLICAOF", "NO", "ONE") for member in members] == ["OK", "OK"]

        path = str(tmp_path / "dump.rdb")
        assert "251 keys and 1 function library" in cluster.run("export", path)
        for member in members:
            call(member, "FLUSHALL")
        assert "251 keys and 1 function library" in cluster.run("import", path, "--replace")
        found: dict[object, object] = {"libraries": [LIBRARY]}
        found |= {
            (0, key): ("string", call(member, "GET", key), -1)
            for member in members
            for key in call(member, "KEYS", "[0-9]*")
        }
        redis.call("DEL", "s")
        assert not differences(contents(port), found)


def test_a_shard_follows_a_master_of_a_redis_cluster_that_has_its_slots() -> None:
    flags = ["--cluster-enabled", "yes", "--cluster-require-full-coverage", "no"]
    flags += ["--cluster-port", str(free_ports(1)[0])]
    with start_cluster("ab", 1) as cluster, start_redis(*flags) as port:
        cluster.run("rebalance")
        call(port, "CLUSTER", "ADDSLOTSRANGE", 0, 9000)
        until("Redis to serve", lambda: "cluster_state:ok" in call(port, "CLUSTER", "INFO"))
        call(port, "SET", "b", "in a's slots")
        a, b = (cluster.primary(shard) for shard in "ab")
        for member in (a, b):
            call(member, "REPLICAOF", "127.0.0.1", port)
        assert call(a, "REPLICAOF", "NO", "ONE") == "OK" and call(a, "GET", "b") == "in a's slots"
        with pytest.raises(Refused, match="slots 9001-16383 belong to other masters"):
            call(b, "REPLICAOF", "NO", "ONE")
