"""Compares what COMMAND and ACL say of every command with Redis 8.2 and its modules."""

import os
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pytest
from command_table.syntax import Argument, read_docs, requests
from resp import Client, Reply
from servers import (
    Group,
    free_ports,
    redis_8_with_modules,
    start_redis,
    start_server,
    wait_until_serving,
)

REQUESTS_PER_COMMAND = 12
USERS = {
    "reader": "+@all %R~*",
    "writer": "+@all %W~*",
    "mixed": "+@all %R~r:* %W~w:* ~rw:* &r:* &rw:*",
    "selective": "+@read ~r:* (+@write ~w:* ~rw:*) (+@all -@admin ~rw:* ~r:* &w:*)",
}
INFO_FIELDS = ["arity", "flags", "first", "last", "step", "categories", "tips", "key_specs"]

MODULES = {"json": "@json", "bf": "@bloom", "cms": "@cms"}
NEWER_COMMANDS = {"delex", "delifeq", "digest", "msetex"}
NEWER_OPTIONS = {"IFEQ", "IFNE", "IFDEQ", "IFDNE", "CLAIM"}
OWN_OPTIONS = {"ACCEPT"}
# Redis gives no arguments for these.
UNDOCUMENTED = {"debug", "replconf"}
# These flags are set on one side only, because the command behaves differently.
OTHER_FLAGS = {
    # These wait, or go on for ever, which no part of a transaction or a script may do.
    "migrate": {"no_multi", "noscript"},
    "monitor": {"no_multi"},
    # A message goes to the whole group, which a member cannot reach while it loads.
    "publish": {"loading"},
    "spublish": {"loading"},
    # These need the lock that a busy script holds.
    "replconf": {"allow_busy"},
    "unwatch": {"allow_busy"},
    "watch": {"allow_busy"},
}


@dataclass
class Server:
    port: int
    client: Client
    info: dict[str, dict[str, Any]]
    docs: dict[str, list[Argument]]


def describe(port: int) -> Iterator[Server]:
    with Client(port) as client:
        for user, rules in USERS.items():
            client.call("ACL", "SETUSER", user, *rules.split())
        info = read_info(client.call("COMMAND"))
        yield Server(port, client, info, read_docs(client.call("COMMAND", "DOCS")))


def read_info(reply: list[Any]) -> dict[str, dict[str, Any]]:
    commands: dict[str, dict[str, Any]] = {}
    for name, *values, subcommands in reply:
        fields = dict(zip(INFO_FIELDS, values, strict=True))
        for field in ("flags", "categories", "tips"):
            fields[field] = set(fields[field])
        # Notes are prose.
        specs = fields["key_specs"]
        fields["key_specs"] = [spec[2:] if spec[0] == "notes" else spec for spec in specs]
        commands |= {name: fields} | read_info(subcommands)
    return commands


@pytest.fixture(scope="module")
def redis() -> Iterator[Server]:
    with start_redis(program=redis_8_with_modules()) as port:
        yield from describe(port)


@pytest.fixture(scope="module")
def causeway() -> Iterator[Server]:
    [port] = free_ports(1)
    with start_server([os.environ["CAUSEWAY"]], port):
        wait_until_serving(port)
        yield from describe(port)


@pytest.fixture(scope="module")
def core(redis: Server, causeway: Server) -> list[str]:
    """The commands and subcommands that both servers have, apart from those of modules."""
    return sorted(name for name in causeway.info if name in redis.info and "." not in name)


def assert_none(faults: list[str]) -> None:
    assert not faults, f"{len(faults)} differences, the first:\n" + "\n".join(faults[:80])


def differences(subject: object, expected: object, found: object) -> list[str]:
    return [] if expected == found else [f"{subject}\n  Redis:    {expected}\n  Causeway: {found}"]


def test_the_servers_have_the_same_commands(redis: Server, causeway: Server) -> None:
    own = ("mesh", "restore-merge", "sentinel", "shard")
    ours = {name for name in causeway.info if name.split("|")[0] not in own}
    assert ours - set(redis.info) == NEWER_COMMANDS
    # Vector sets have names in upper case.
    absent = ("V", "cf.", "topk.", "tdigest.", "cluster|")
    assert {name for name in redis.info if not name.startswith(absent)} <= ours


def test_command_info_matches(redis: Server, causeway: Server, core: list[str]) -> None:
    faults = []
    for name in core:
        expected = redis.info[name] | {}
        expected["flags"] = expected["flags"] ^ OTHER_FLAGS.get(name, set())
        for field in INFO_FIELDS:
            faults += differences((name, field), expected[field], causeway.info[name][field])
    assert_none(faults)


def test_command_info_has_the_same_types_in_resp3(redis: Server, causeway: Server) -> None:
    replies = []
    for server in (redis, causeway):
        with Client(server.port) as client:
            client.call("HELLO", 3)
            replies.append(client.call_typed("COMMAND", "INFO", "mset", "xread", "zunion", "none"))
    assert replies[0] == replies[1]


def test_arguments_have_the_same_shape(redis: Server, causeway: Server, core: list[str]) -> None:
    def shape(server: Server, name: str) -> str:
        whole = Argument(name, "block", None, [], None, server.docs[name])
        return whole.shape(NEWER_OPTIONS | OWN_OPTIONS)

    names = [name for name in core if name not in UNDOCUMENTED]
    assert_none([it for n in names for it in differences(n, shape(redis, n), shape(causeway, n))])


def test_keys_and_rights_match(redis: Server, causeway: Server, core: list[str]) -> None:
    faults = []
    questions = [("COMMAND", "GETKEYSANDFLAGS"), *(("ACL", "DRYRUN", user) for user in USERS)]
    for name in core:
        for request in requests(name, redis.docs[name], REQUESTS_PER_COMMAND):
            if is_known_difference(request):
                continue
            for words in ((*question, *request) for question in questions):
                replies = (server.client.call_typed(*words) for server in (redis, causeway))
                faults += differences(words, *replies)
    assert_none(faults)


def is_known_difference(request: tuple[str, ...]) -> bool:
    # MIGRATE refuses a key beside KEYS, so it does not matter which of them count.
    if request[0] == "migrate":
        return request[3] != "" and "KEYS" in request
    # Without a source, Redis finds no key at all, and so lets anyone create the destination.
    return request[0] == "pfmerge" and len(request) == 2


def test_module_commands_match_as_far_as_redis_describes_them(
    redis: Server, causeway: Server
) -> None:
    """These builds of the modules declare no arity or category, and both rights for each key."""
    names = [name for name in redis.info if name.split(".")[0] in MODULES]
    assert {name.split(".")[0] for name in names} == set(MODULES)
    for name in names:
        expected, found = redis.info[name], causeway.info[name]
        kinds = {"write", "readonly", "denyoom"}
        assert found["flags"] & kinds == expected["flags"] & kinds, name
        writes = "write" in expected["flags"]
        assert {MODULES[name.split(".")[0]], "@write" if writes else "@read"} <= found["categories"]
        for request in requests(name, causeway.docs[name], REQUESTS_PER_COMMAND):
            compare_module_keys(redis.client, causeway.client, request, writes)


def compare_module_keys(
    redis: Client, causeway: Client, request: tuple[str, ...], writes: bool
) -> None:
    question = ("COMMAND", "GETKEYSANDFLAGS", *request)
    if redis.call_typed(*question).marker == "-":
        assert causeway.call_typed(*question).marker == "-", request
        return
    expected = redis.call(*question)
    reading = ["RO", "access"]
    if not writes:
        expected = [[key, reading] for key, _ in expected]
    # The modules leave these keys out, and so let anyone read them.
    further = {"json.mget": request[2:-1], "cms.merge": request[3:]}.get(request[0], ())
    expected += [[key, reading] for key in further if ":" in key]
    assert causeway.call(*question) == expected, request
    is_allowed = causeway.call_typed("ACL", "DRYRUN", "reader", *request) == Reply("+", "OK")
    assert is_allowed != writes, request


def test_redis_cli_shows_the_syntax(causeway: Server) -> None:
    command = ["redis-cli", "-p", str(causeway.port), "help", "lmpop"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "numkeys key [key ...] LEFT|RIGHT [COUNT count]" in shown


def test_a_request_that_is_cut_short_gets_an_answer(causeway: Server) -> None:
    for name, arguments in causeway.docs.items():
        for request in requests(name, arguments, 2):
            for words in (request[:length] for length in range(1, len(request))):
                assert causeway.client.call_typed("COMMAND", "GETKEYS", *words).marker in "*-"
                assert causeway.client.call_typed("ACL", "DRYRUN", "mixed", *words).marker in "+$-"


def test_the_lead_applies_each_keys_rights_to_a_forwarded_command(group: Group) -> None:
    for port in group.ports:
        with Client(port) as client:
            client.call("ACL", "SETUSER", "mixed", "on", "nopass", *USERS["mixed"].split())
            client.call("AUTH", "mixed", "")
            client.call("RPUSH", "rw:jobs", port)
            assert client.call("BLMOVE", "rw:jobs", "w:done", "LEFT", "LEFT", 0) == str(port)
            refused = client.call_typed("BLMOVE", "w:done", "rw:jobs", "LEFT", "LEFT", 0)
            assert refused == Reply("-", "NOPERM No permissions to access a key")
