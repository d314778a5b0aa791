"""Real Redis servers and tools replicate from a member."""

import os
import random
import signal
import socket
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from contents import contents, differences
from differential.generator import Generator
from resp import Client, Word, encode
from servers import (
    Group,
    free_ports,
    redis_7,
    redis_8_with_modules,
    running,
    start_redis,
    start_server,
    until,
    valkey_9,
    wait_until_serving,
)

ROUNDS = int(os.environ.get("ROUNDS", "12"))
SEED = int(os.environ.get("SEED", "1"))
COMMANDS_PER_ROUND = 600
BLOCKING = {"BLPOP", "BRPOP", "BRPOPLPUSH", "BLMOVE", "BLMPOP", "BZPOPMIN", "BZPOPMAX", "BZMPOP"}
LIBRARY = "#!lua name={0}\nredis.register_function('{0}', function() return {1} end)"


@contextmanager
def replica_of(port: int, program: Callable[[], list[str]] = redis_7) -> Iterator[int]:
    with start_redis(program=program()) as replica:
        with Client(replica) as client:
            client.call("REPLICAOF", "127.0.0.1", port)
        yield replica


@contextmanager
def lone_master() -> Iterator[Client]:
    [port] = free_ports(1)
    with start_server([os.environ["CAUSEWAY"]], port):
        wait_until_serving(port)
        with Client(port) as client:
            yield client


def port_of(client: Client) -> int:
    return int(client.socket.getpeername()[1])


def catch_up(master: Client, replica: int) -> None:
    mark = str(random.getrandbits(64))
    master.call("SET", "mark", mark)
    with Client(replica) as client:
        until("the replica to catch up", lambda: client.call_typed("GET", "mark").value == mark)


def assert_equal(master: Client, replica: int, with_field_deadlines: bool = False) -> None:
    catch_up(master, replica)
    both = (contents(port, with_field_deadlines) for port in (port_of(master), replica))
    faults = differences(*both)
    assert not faults, "\n".join(faults[:5])


def random_write(generator: Generator) -> list[Word]:
    """Adds to the differential workload what only a replica makes hard."""
    draw, choice, number = generator.draw, generator.random.choice, generator.random.randrange
    if number(3):
        words, is_spoiled = generator.command()
        # A spoiled command may set a deadline that passes between two reads.
        return ["PING"] if is_spoiled or words[0] in BLOCKING or "BLOCK" in words else list(words)
    stream, library = draw("stream"), choice(["one", "two"])
    writes: list[list[Word]] = [
        ["XADD", stream, choice(["*", f"{number(50)}-1"]), "f", number(9)],
        ["XADD", stream, "MAXLEN", 9, "*", "f", number(9)],
        ["XREADGROUP", "GROUP", "g", draw("consumer"), "COUNT", 2, "STREAMS", stream, ">"],
        ["XGROUP", "CREATE", stream, "g", 0, "MKSTREAM"],
        ["RPUSH", draw("list"), *range(number(1, 9))],
        ["LINSERT", draw("list"), "AFTER", number(9), "middle"],
        ["SETRANGE", "long", number(3000), "x" * number(1, 9)],
        ["SETBIT", "long", number(40_000), 1],
        ["APPEND", "long", "\0\0tail"],
        ["PFADD", "dense", *(number(1 << 40) for _ in range(choice([1, 3, 300])))],
        ["HPEXPIREAT", draw("hash"), draw("at_millis"), "FIELDS", 1, draw("member")],
        ["HPERSIST", draw("hash"), "FIELDS", 1, draw("member")],
        ["FUNCTION", "LOAD", "REPLACE", LIBRARY.format(library, number(9))],
        ["FUNCTION", "DELETE", library],
    ]
    rare: list[list[Word]] = [["FLUSHDB"], ["FLUSHALL"], ["FUNCTION", "FLUSH"], ["SWAPDB", 0, 1]]
    return choice(writes if number(150) else rare)


def write_randomly(clients: list[Client], generator: Generator) -> None:
    for _ in range(COMMANDS_PER_ROUND):
        client = generator.random.choice(clients)
        if generator.random.randrange(10):
            client.call_typed(*random_write(generator))
        else:
            client.call("MULTI")
            for _ in range(6):
                client.call_typed(*random_write(generator))
            client.call_typed("EXEC")


def refusals(replica: int) -> set[str]:
    """Returns the commands of the stream that failed on a replica."""
    with Client(replica) as client:
        rows = client.info("commandstats").items()
    failed = {name for name, row in rows if not row.endswith("failed_calls=0")}
    return failed - {"cmdstat_get"}


def test_replicas_end_equal_to_a_group_under_races_cuts_and_heals(group: Group) -> None:
    generator = Generator(SEED)
    with ExitStack() as stack:
        members = [stack.enter_context(Client(port)) for port in group.ports]
        old = stack.enter_context(replica_of(group.ports[0]))
        new = stack.enter_context(replica_of(group.ports[1], redis_8_with_modules))
        for number in range(ROUNDS):
            if number == ROUNDS // 2:
                late = stack.enter_context(replica_of(group.ports[2], redis_8_with_modules))
            cut_off = generator.random.sample(members, number % 3)
            for member in cut_off:
                member.call("MESH", "PAUSE")
            write_randomly(members, generator)
            for member in cut_off:
                member.call("MESH", "RESUME")
            group.sync()
            assert_equal(members[0], old)
            assert_equal(members[1], new, with_field_deadlines=True)
        assert_equal(members[2], late, with_field_deadlines=True)
        assert refusals(old) == refusals(new) == refusals(late) == set()
        assert [member.info("stats")["sync_full"] for member in members] == ["1"] * 3


def test_valkey_ends_equal_to_a_lone_master_that_swaps_and_moves() -> None:
    generator = Generator(SEED)
    with lone_master() as master, replica_of(port_of(master), valkey_9) as replica:
        for _ in range(ROUNDS // 4):
            master.call_together(("MULTI",), ("SWAPDB", 0, 1), ("SWAPDB", 1, 2), ("EXEC",))
            write_randomly([master], generator)
            assert_equal(master, replica, with_field_deadlines=True)


def test_a_group_on_the_replica_delivers_every_entry_that_the_member_would(group: Group) -> None:
    with Client(group.ports[0]) as a, Client(group.ports[1]) as b:
        a.call("XGROUP", "CREATE", "s", "g", 0, "MKSTREAM")
        group.sync()
        with replica_of(group.ports[0]) as replica, Client(replica) as redis:
            catch_up(a, replica)
            a.call("MESH", "PAUSE")
            b.call("XADD", "s", "2-1", "from", "b")
            a.call_together(*(("XADD", "s", id, "from", "a") for id in ("1-1", "3-1")))
            a.call("XREADGROUP", "GROUP", "g", "c", "STREAMS", "s", ">")
            a.call("MESH", "RESUME")
            group.sync()
            assert_equal(a, replica)
            redis.call("REPLICAOF", "NO", "ONE")
            [[_, entries]] = redis.call("XREADGROUP", "GROUP", "g", "c", "STREAMS", "s", ">")
            assert [id for id, _ in entries] == ["2-1", "3-1"]


def miss(master: Client, size: int) -> None:
    """Writes, and waits until the stream has the write, which is a moment after the reply."""

    def offset() -> int:
        return int(master.info("replication")["master_repl_offset"])

    goal = offset() + size
    master.call("SET", "missed", "x" * size)
    until("the write to be in the stream", lambda: offset() > goal)


def test_a_replica_resumes_after_a_break_unless_it_missed_too_much() -> None:
    with lone_master() as master, replica_of(port_of(master)) as replica, Client(replica) as redis:
        master.call("CONFIG", "SET", "repl-backlog-size", "64kb")
        master.call("SELECT", 1)
        process_id = int(redis.info("server")["process_id"])
        for missed_bytes, counts in ((1000, ("1", "1")), (100_000, ("2", "1"))):
            master.call("SET", "before", 1)
            until("the link", lambda: redis.info("keyspace").get("db1"))
            os.kill(process_id, signal.SIGSTOP)
            try:
                assert master.call("CLIENT", "KILL", "TYPE", "replica") == 1
                miss(master, missed_bytes)
            finally:
                os.kill(process_id, signal.SIGCONT)
            with Client(port_of(master)) as client:
                assert_equal(client, replica)
            stats = master.info("stats")
            assert (stats["sync_full"], stats["sync_partial_ok"]) == counts


def test_a_replica_that_does_not_read_is_dropped_and_recording_stops() -> None:
    with lone_master() as master, socket.socket() as stalled:
        master.call("CONFIG", "SET", "client-output-buffer-limit", "replica 1mb 0 0")
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(("127.0.0.1", port_of(master)))
        stalled.sendall(encode("PSYNC", "?", -1))
        until("the replica", lambda: "online" in master.info("replication").get("slave0", ""))
        for _ in range(200):
            master.call("SET", "k", "x" * 100_000)
        assert master.info("stats")["client_output_buffer_limit_disconnections"] == "1"
        until("recording to stop", lambda: master.info("replication")["repl_backlog_active"] == "0")
        assert master.info("replication")["connected_slaves"] == "0"


@pytest.mark.parametrize(
    ("fill", "change"),
    [
        (("SETRANGE", "k", 1_000_000, "x"), ("SETBIT", "k", 77, 1)),
        (("SETRANGE", "k", 1000, "x"), ("SETBIT", "k", 8_000_000, 1)),
        (("PFADD", "k", *range(20_000)), ("PFADD", "k", "a", "b", "c", "d", "e", "f")),
        (("RPUSH", "k", *range(20_000)), ("LMOVE", "k", "k", "LEFT", "RIGHT")),
        (("RPUSH", "k", *range(20_000)), ("LSET", "k", 10_000, "x")),
        (("HSET", "k", *range(20_000)), ("HINCRBY", "k", 8, 1)),
        (("ZADD", "k", *range(20_000)), ("ZPOPMIN", "k")),
    ],
    ids=lambda words: words[0],
)
def test_a_small_change_to_a_large_value_sends_little(
    pair: tuple[Client, int], fill: tuple[Word, ...], change: tuple[Word, ...]
) -> None:
    master, replica = pair
    master.call_together(("DEL", "k"), fill)
    before = int(master.info("replication")["master_repl_offset"])
    master.call(*change)
    assert 0 < int(master.info("replication")["master_repl_offset"]) - before < 1000
    assert_equal(master, replica)


@pytest.fixture(scope="module")
def pair() -> Iterator[tuple[Client, int]]:
    with lone_master() as master, replica_of(port_of(master)) as replica:
        catch_up(master, replica)
        yield master, replica


@pytest.mark.parametrize("tool", ["redis-cli", "export"])
def test_a_backup_holds_one_instant_of_a_busy_member(tool: str, tmp_path: Path) -> None:
    """Transfers keep the sum of the accounts at zero, so a file of several instants would not."""
    accounts, path, is_done = 20_000, tmp_path / "dump.rdb", threading.Event()

    def transfer(port: int) -> None:
        with Client(port) as client:
            for _ in range(1_000_000):
                one, other = random.sample(range(accounts), 2)
                client.call_together(("MULTI",), ("INCR", one), ("DECR", other), ("EXEC",))
                if is_done.is_set():
                    return

    with lone_master() as master:
        port = port_of(master)
        master.pipe(encode("SET", account, 0) for account in range(accounts))
        master.call_together(("SET", "expired", 1, "PX", 1), ("SET", 0, 1), ("SET", 1, -1))
        writer = threading.Thread(target=transfer, args=(port,))
        writer.start()
        words = {
            "redis-cli": ["redis-cli", "-p", str(port), "--rdb", str(path)],
            "export": [os.environ["CAUSEWAY"], "export", str(path), "--port", str(port)],
        }
        try:
            subprocess.run(words[tool], check=True, timeout=120)
        finally:
            is_done.set()
            writer.join()
        assert master.info("replication")["repl_backlog_active"] == "0"
    with running(
        ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--dir", str(tmp_path)]
    ):
        wait_until_serving(port)
        with Client(port) as redis:
            balances = [int(balance) for balance in redis.call("MGET", *range(accounts))]
            assert (redis.call("DBSIZE"), sum(balances)) == (accounts, 0)
            assert sum(map(abs, balances)) > 2


def test_a_user_without_sync_still_exports_and_is_told_the_difference(tmp_path: Path) -> None:
    with lone_master() as master:
        master.call_together(("SET", "k", 1), ("ACL", "SETUSER", "default", "-sync"))
        words = ["export", str(tmp_path / "dump.rdb"), "--port", str(port_of(master))]
        run = subprocess.run([os.environ["CAUSEWAY"], *words], capture_output=True, text=True)
    assert run.returncode == 0 and "Exported 1 key " in run.stdout
    assert "different instants" in run.stderr and "NOPERM" in run.stderr
