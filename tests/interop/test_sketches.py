"""Bloom filters and count-min sketches pass between Causeway and RedisBloom, in every way."""

import os
import random
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from resp import Client, Word
from servers import (
    Group,
    free_ports,
    redis_8_with_modules,
    running,
    start_redis,
    until,
    wait_until_serving,
)
from test_replicas import catch_up, refusals, replica_of

ADDED = [f"item {n}" for n in range(3000)]
PROBES = ADDED + [f"other {n}" for n in range(3000)]
FILTERS = ("growing", "fixed", "deep")


@pytest.fixture
def redis() -> Iterator[Client]:
    with start_redis(program=redis_8_with_modules()) as port, Client(port) as client:
        yield client


def port_of(client: Client) -> int:
    return int(client.socket.getpeername()[1])


def create(client: Client) -> None:
    client.call("BF.RESERVE", "growing", "0.05", 50)
    client.call("BF.RESERVE", "fixed", "0.05", 100_000, "NONSCALING")
    # At rates that are powers of two, rounding decides the number of hashes.
    client.call("BF.RESERVE", "deep", "0.5", 30, "EXPANSION", 1)
    client.call("CMS.INITBYDIM", "counts", 5000, 4)


def add(client: Client, items: list[str]) -> None:
    for key in FILTERS:
        client.call("BF.MADD", key, *items)
    client.call("CMS.INCRBY", "counts", *(word for item in items for word in (item, len(item))))


def answers(client: Client) -> list[object]:
    """Equal false positives show that the bits are equal."""
    reads: list[list[Word]] = [["CMS.INFO", "counts"], ["CMS.QUERY", "counts", *PROBES]]
    for key in FILTERS:
        reads += [["BF.DEBUG", key], ["BF.INFO", key], ["BF.MEXISTS", key, *PROBES]]
    return [client.call(*words) for words in reads]


@pytest.mark.parametrize("means", ["restore", "chunks"])
@pytest.mark.parametrize("is_outward", [True, False])
def test_a_copy_goes_on_as_its_original(
    group: Group, redis: Client, means: str, is_outward: bool
) -> None:
    with Client(group.ports[0]) as member, Client(group.ports[1]) as peer:
        source, target = (member, redis) if is_outward else (redis, member)
        create(source)
        add(source, ADDED[:500])
        for key in (*FILTERS, "counts"):
            if means == "restore" or key == "counts":
                target.call("RESTORE", key, 0, source.call("DUMP", key))
                continue
            cursor, chunk = source.call("BF.SCANDUMP", key, 0)
            while cursor:
                target.call("BF.LOADCHUNK", key, cursor, chunk)
                cursor, chunk = source.call("BF.SCANDUMP", key, cursor)
        for client in (source, target):
            add(client, ADDED[500:])
        group.sync()
        assert answers(peer) == answers(redis)


def test_files_pass_both_ways(group: Group, redis: Client, tmp_path: Path) -> None:
    create(redis)
    add(redis, ADDED)
    saved, exported = tmp_path / "saved.rdb", tmp_path / "dump.rdb"
    subprocess.run(["redis-cli", "-p", str(port_of(redis)), "--rdb", saved], check=True)
    causeway = os.environ["CAUSEWAY"]
    subprocess.run([causeway, "import", saved, "--port", str(group.ports[0])], check=True)
    group.sync()
    subprocess.run([causeway, "export", exported, "--port", str(group.ports[1])], check=True)
    [port] = free_ports(1)
    place = ["--bind", "127.0.0.1", "--port", str(port), "--dir", str(tmp_path)]
    with running([*redis_8_with_modules(), *place]):
        wait_until_serving(port)
        with Client(group.ports[2]) as member, Client(port) as loaded:
            assert answers(member) == answers(loaded) == answers(redis)


def test_a_group_follows_redis(group: Group, redis: Client) -> None:
    create(redis)
    add(redis, ADDED[:500])
    with Client(group.ports[0]) as member, Client(group.ports[1]) as peer:
        member.call("REPLICAOF", "127.0.0.1", port_of(redis))
        until("the first copy", lambda: peer.call("DBSIZE") == len(FILTERS) + 1)
        add(redis, ADDED[500:])
        catch_up(redis, group.ports[1])
        assert answers(peer) == answers(redis)


def test_a_replica_gets_only_the_items_and_forgets_none_in_a_merge(group: Group) -> None:
    with (
        Client(group.ports[0]) as a,
        Client(group.ports[1]) as b,
        replica_of(group.ports[0], redis_8_with_modules) as port,
        Client(port) as replica,
    ):
        create(a)
        a.call("BF.RESERVE", "large", "0.01", 1_000_000)
        a.call("CMS.INITBYDIM", "wide", 100_000, 3)
        group.sync()
        catch_up(a, port)
        before = int(a.info("replication")["master_repl_offset"])
        a.call("MESH", "PAUSE")
        for n in range(20):
            (b, a)[n % 2].call_together(("BF.ADD", "large", n), ("CMS.INCRBY", "wide", "hot", n))
        a.call("MESH", "RESUME")
        group.sync()
        catch_up(a, port)
        assert int(a.info("replication")["master_repl_offset"]) - before < 5000
        assert replica.call("BF.SCANDUMP", "large", 1) == a.call("BF.SCANDUMP", "large", 1)
        assert replica.call("CMS.QUERY", "wide", "hot") == [190]

        # These overfill a filter, replace a sketch and create one twice, which no item can convey.
        a.call("BF.RESERVE", "small", "0.000001", 1000, "NONSCALING")
        group.sync()
        a.call("MESH", "PAUSE")
        b.call_together(("CMS.INITBYDIM", "twice", 70, 2), ("CMS.INCRBY", "twice", "x", 1))
        for start in random.Random(1).sample(range(0, 1500, 50), 30):
            side = (a, b)[start // 50 % 2]
            add(side, ADDED[start : start + 50])
            side.call("BF.MADD", "small", *ADDED[start : start + 50])
        a.call_together(("CMS.INITBYDIM", "twice", 90, 2), ("CMS.INCRBY", "twice", "x", 2))
        b.call("CMS.MERGE", "wide", 1, "wide", "WEIGHTS", 2)
        a.call("MESH", "RESUME")
        group.sync()
        catch_up(a, port)
        for key in (*FILTERS, "small"):
            assert replica.call("BF.MEXISTS", key, *ADDED[:1500]) == [1] * 1500
        for key in ("counts", "wide", "twice"):
            for read in (["CMS.INFO", key], ["CMS.QUERY", key, "hot", "x", *PROBES]):
                assert replica.call(*read) == a.call(*read)
        assert refusals(port) == set()
