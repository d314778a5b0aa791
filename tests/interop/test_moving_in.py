"""A group follows real servers, and imports their files and payloads.

A server does not pass on all that it does, such as a consumer's empty read. So a group is compared
with what that server's own replica holds, or with what it loads from its own files.
"""

import os
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest
from contents import contents, differences
from differential.generator import Generator
from resp import Client, Refused
from servers import (
    Group,
    free_ports,
    redis_7,
    redis_8,
    redis_8_with_modules,
    start_group,
    start_redis,
    until,
    valkey_9,
)

Program = Callable[[], list[str]]

COMMANDS = int(os.environ.get("COMMANDS", "20000")) // 4
SEED = int(os.environ.get("SEED", "1"))
COMMANDS_PER_ROUND = 1000
LIBRARY = "#!lua name=sample\nredis.register_function('answer', function() return 42 end)"
QUIET = ("--loglevel", "warning")
EVERY_SERVER = pytest.mark.parametrize("program", [redis_7, redis_8, valkey_9])

# Servers pass these on in another form than they were sent, or only some servers have them. Each
# name after a dollar sign draws from a pool of the generator.
REWRITTEN = [
    "XADD $stream MAXLEN ~ $small LIMIT 100 $new_id f $text",
    "XADD $stream MINID ~ $id $new_id f $text",
    "XADD $stream ACKED MAXLEN ~ $small $new_id f $text",
    "XADD generated * f $text",
    "XTRIM $stream MAXLEN ~ $small LIMIT 50",
    "XDELEX $stream DELREF IDS 1 $id",
    "XACKDEL $stream $group ACKED IDS 1 $id",
    "HINCRBYFLOAT $hash $member 1.5",
    "HEXPIRE $hash $seconds FIELDS 2 $member $member",
    "HPEXPIREAT $hash $at_millis GT FIELDS 1 $member",
    "HPEXPIREAT $hash 5 FIELDS 1 $member",
    "HSETEX $hash FNX EX $seconds FIELDS 1 $member 1",
    "HSETEX $hash KEEPTTL FIELDS 1 $member 2",
    "HGETEX $hash PX $millis FIELDS 2 $member $member",
    "HGETEX $hash PERSIST FIELDS 1 $member",
    "HGETDEL $hash FIELDS 1 $member",
    "MSETEX 2 $string $text $counter 1 NX EX $seconds",
    "MSETEX 1 $string $text KEEPTTL",
    "SET $string $text IFEQ $text GET",
    "DELIFEQ $string $text",
    "BITOP ANDOR $string $string $string",
    "PFDEBUG TODENSE $sketch",
]


def write_at_random(server: Client, generator: Generator, count: int) -> None:
    """Sends transactions, in which no command blocks. One of a single write is passed on bare."""

    def command() -> list[str]:
        if generator.random.random() < 0.15:
            words = generator.random.choice(REWRITTEN).split()
            return [generator.draw(word[1:]) if word[0] == "$" else word for word in words]
        words, is_spoiled = generator.command()
        # A spoiled command may set a TTL that runs out during the comparison.
        return command() if is_spoiled else words

    while count > 0:
        batch = [tuple(command()) for _ in range(generator.random.choice([1, 1, 1, 4]))]
        server.call_together(("MULTI",), *batch, ("EXEC",), ("PING",))
        count -= len(batch)


def follow(follower: Client, port: int) -> None:
    follower.call("REPLICAOF", "127.0.0.1", port)
    until("the link", lambda: follower.info("replication")["master_link_status"] == "up")


def assert_holds(group: Group, port: int, program: Program) -> None:
    group.sync()
    both = [contents(it, program is not redis_7) for it in (port, group.ports[2])]
    assert len(both[0]) > 10
    assert not differences(*both), "\n".join(differences(*both))


def run_import(path: Path, group: Group) -> None:
    command = [os.environ["CAUSEWAY"], "import", str(path), "--port", str(group.ports[0])]
    subprocess.run(command, check=True)


def rewrite_log(server: Client) -> None:
    server.call("BGREWRITEAOF")
    until("the rewrite", lambda: server.info("persistence")["aof_rewrite_in_progress"] == "0")


def directory_of(server: Client) -> Path:
    return Path(server.call("CONFIG", "GET", "dir")[1])


@EVERY_SERVER
def test_a_group_ends_equal_to_a_replica(group: Group, program: Program) -> None:
    generator = Generator(SEED)
    with (
        start_redis(*QUIET, program=program()) as port,
        start_redis(*QUIET, program=program()) as replica_port,
        Client(port) as source,
        Client(replica_port) as replica,
        Client(group.ports[0]) as member,
    ):
        source.call("FUNCTION", "LOAD", LIBRARY)
        write_at_random(source, generator, COMMANDS_PER_ROUND)
        for follower in (replica, member):
            follow(follower, port)
        for _ in range(max(COMMANDS // COMMANDS_PER_ROUND, 1)):
            write_at_random(source, generator, COMMANDS_PER_ROUND)
            source.call("INCR", "rounds")
            assert source.call("WAIT", 2, 60_000) == 2
            assert_holds(group, replica_port, program)
        assert member.info("replication")["follow_full_syncs"] == "1"
        assert member.call("REPLICAOF", "NO", "ONE") == "OK"


@EVERY_SERVER
def test_the_usual_replica_user_can_cut_over(group: Group, program: Program) -> None:
    with start_redis(*QUIET, program=program()) as port, Client(port) as source:
        source.call("ACL", "SETUSER", "copy", "on", ">secret", "+psync", "+replconf", "+ping")
        with Client(group.ports[0]) as member:
            member.call("CONFIG", "SET", "masteruser", "copy", "masterauth", "secret")
            follow(member, port)
            source.call("EVAL", "for n = 1, 5000 do redis.call('SET', n, n) end", 0)
            assert member.call("REPLICAOF", "NO", "ONE") == "OK"
            assert member.call("DBSIZE") == 5000


@EVERY_SERVER
def test_files_and_payloads_are_read(group: Group, program: Program) -> None:
    with start_redis(*QUIET, program=program()) as port, Client(port) as source:
        source.call("FUNCTION", "LOAD", LIBRARY)
        write_at_random(source, Generator(SEED), COMMANDS_PER_ROUND)
        for size in (2, 600):
            source.call("HSET", f"timed:{size}", *range(2 * size))
            source.call_typed("HEXPIRE", f"timed:{size}", 100_000, "FIELDS", 1, 0)
        source.call("SAVE")
        run_import(directory_of(source) / "dump.rdb", group)
        assert_holds(group, port, program)

        with Client(group.ports[1]) as member:
            member.call("FLUSHDB")
            member.call("FUNCTION", "RESTORE", source.call("FUNCTION", "DUMP"), "FLUSH")
            for key in source.call("KEYS", "*"):
                deadline = max(source.call("PEXPIRETIME", key), 0)
                member.call("RESTORE", key, deadline, source.call("DUMP", key), "ABSTTL")
        assert_holds(group, port, program)


@EVERY_SERVER
@pytest.mark.parametrize("preamble", ["yes", "no"])
def test_an_append_only_directory_is_read(group: Group, program: Program, preamble: str) -> None:
    flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble, *QUIET]
    flags += ["--aof-timestamp-enabled", "yes", "--enable-debug-command", "yes"]
    generator = Generator(SEED)
    with start_redis(*flags, program=program()) as port, Client(port) as source:
        source.call("FUNCTION", "LOAD", LIBRARY)
        write_at_random(source, generator, COMMANDS_PER_ROUND)
        rewrite_log(source)
        write_at_random(source, generator, COMMANDS_PER_ROUND // 2)
        source.call("DEBUG", "LOADAOF")
        run_import(directory_of(source) / "appendonlydir", group)
        assert_holds(group, port, program)


MODULE_WRITES = [
    'JSON.SET doc $ {"a":[1,2.5],"b":"x"}',
    "JSON.ARRAPPEND doc $.a null",
    "JSON.NUMINCRBY doc $.a[0] 2",
    'JSON.MERGE doc $ {"c":{"d":true}}',
    "BF.MADD filter a b c",
    "CMS.INITBYDIM counts 100 4",
    "CMS.INCRBY counts a 3 b 1",
]
MODULE_READS = ["JSON.GET doc", "BF.MEXISTS filter a c z", "CMS.QUERY counts a b z"]


@pytest.mark.parametrize("preamble", ["yes", "no"])
def test_documents_and_sketches_arrive_by_every_route(group: Group, preamble: str) -> None:
    """Database 0 comes in the copy and in the log's base, and database 1 as later writes."""

    def write(database: int) -> None:
        source.call("SELECT", database)
        for request in MODULE_WRITES:
            source.call(*request.split())

    def assert_equal_and_flush() -> None:
        group.sync()
        with Client(group.ports[2]) as other:
            for request in ("SELECT 0", *MODULE_READS, "SELECT 1", *MODULE_READS):
                assert other.call(*request.split()) == source.call(*request.split())
            other.call("FLUSHALL")
        group.sync()

    flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble, *QUIET]
    with (
        start_redis(*flags, program=redis_8_with_modules()) as port,
        Client(port) as source,
        Client(group.ports[0]) as member,
    ):
        write(0)
        rewrite_log(source)
        follow(member, port)
        write(1)
        assert member.call("REPLICAOF", "NO", "ONE") == "OK"
        assert_equal_and_flush()
        run_import(directory_of(source) / "appendonlydir", group)
        assert_equal_and_flush()


def test_the_source_is_dialled_with_tls_while_peers_are_not(tmp_path: Path) -> None:
    def make(name: str, *options: str) -> None:
        command = (
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        )
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*command.split(), *files, *options], cwd=tmp_path, check=True)

    make("authority")
    signed = ["-CA", "authority.pem", "-CAkey", "authority.key"]
    extensions = ["subjectAltName=IP:127.0.0.1", "basicConstraints=CA:FALSE"]
    make("source", *signed, *(word for it in extensions for word in ("-addext", it)))
    [tls_port] = free_ports(1)
    flags = ["--tls-port", str(tls_port), "--tls-auth-clients", "no"]
    flags += [
        "--tls-cert-file",
        f"{tmp_path}/source.pem",
        "--tls-key-file",
        f"{tmp_path}/source.key",
    ]
    with (
        start_redis(*flags, *QUIET) as port,
        start_group("--follow-tls-ca-cert-file", f"{tmp_path}/authority.pem") as group,
        Client(port) as source,
        Client(group.ports[0]) as member,
    ):
        source.call("SET", "k", "v")
        member.call("REPLICAOF", "127.0.0.1", tls_port)
        with pytest.raises(Refused, match="no complete copy"):
            member.call("REPLICAOF", "NO", "ONE")
        member.call("CONFIG", "SET", "follow-tls", "yes")
        follow(member, tls_port)
        assert member.call("REPLICAOF", "NO", "ONE") == "OK"
        group.sync()
        assert group.call(1, "GET", "k").value == "v"
