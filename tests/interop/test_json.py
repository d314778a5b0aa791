"""Compares the JSON commands with those of RedisJSON 2.8.3 in Redis 8.2."""

import json
import os
import random
import re
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pytest
from json_workload import KEYS, JsonWorkload
from resp import Client, Reply
from servers import Group, redis_8_with_modules, start_redis, until

COMMANDS = int(os.environ.get("COMMANDS", "20000")) // 2
SEED = int(os.environ.get("SEED", "1"))

REMOVALS = {"JSON.DEL", "JSON.FORGET", "JSON.MERGE"}
# These move elements, or put containers where other matches were.
RESHAPING = {"JSON.SET", "JSON.MSET", "JSON.MERGE", "JSON.ARRINSERT", "JSON.ARRPOP", "JSON.ARRTRIM"}
# When these fail at one match, the module keeps its changes to those before. Causeway makes none.
PARTIAL = {"JSON.NUMINCRBY", "JSON.NUMMULTBY", "JSON.NUMPOWBY", "JSON.ARRINSERT"}
WRITES = re.compile(r"JSON\.(M?SET|MERGE|DEL|FORGET|CLEAR|NUM|TOGGLE|STRAP|ARR(AP|INS|POP|TRIM))")


@pytest.fixture
def module() -> Iterator[Client]:
    with start_redis(program=redis_8_with_modules()) as port, Client(port) as client:
        yield client


@pytest.mark.parametrize("protocol", [2, 3])
def test_replies_events_and_data_match_the_module(
    group: Group, module: Client, protocol: int
) -> None:
    workload, faults, answered = JsonWorkload(SEED * 10 + protocol), [], set()
    with Client(group.ports[1]) as causeway, ExitStack() as stack:
        listeners = [stack.enter_context(listener_of(client)) for client in (module, causeway)]
        for client in (module, causeway):
            client.call_together(("HELLO", protocol), ("SET", "text", "plain"))
        for _ in range(COMMANDS):
            words = workload.command()
            if trips_the_module(module, words):
                continue
            saved = module.call_typed("DUMP", *words[1:2]) if words[0] in PARTIAL else None
            expected, found = module.call_typed(*words), causeway.call_typed(*words)
            if saved and saved.marker == "$" and saved.value and expected.marker == "-":
                module.call("RESTORE", words[1], 0, saved.value, "REPLACE")
            if normal(words, expected) != normal(words, found):
                faults.append(f"{words}\n  Module:   {expected}\n  Causeway: {found}")
            answered |= {words[0]} if found.marker != "-" else set()
            if WRITES.match(words[0]):
                faults += compare_documents(module, causeway, words, listeners)
        group.sync()
        for key in KEYS:
            copies = {group.call(member, "JSON.GET", key).value for member in range(3)}
            assert copies == {module.call("JSON.GET", key)}
    assert not faults, f"{len(faults)} differences, the first:\n" + "\n".join(faults[:25])
    assert len(answered) == 25


def listener_of(client: Client) -> Client:
    client.call("CONFIG", "SET", "notify-keyspace-events", "Ed")
    listener = Client(client.socket.getpeername()[1])
    listener.call("PSUBSCRIBE", "*")
    return listener


def events(listener: Client) -> list[list[str]]:
    received = [listener.call("PING")]
    while received[-1][0] != "pong":
        received.append(listener.read())
    return [message[2:] for message in received[:-1]]


def trips_the_module(module: Client, words: list[str]) -> bool:
    """The module writes by keys and indexes that it found before its first change. So it misses,
    or crashes, where matches overlap or a filter chooses fields. docs/documents.md says so."""
    name = words[0]
    if not WRITES.match(name):
        return False
    if name == "JSON.MSET" and len(set(words[1::3])) < len(words[1::3]):
        return True
    for key, path in zip(words[1:], words[2:], strict=False):
        key = words[1] if name != "JSON.MSET" else key
        if name in RESHAPING and (".." in path or path.startswith("*")):
            return True
        if name in {*REMOVALS, "JSON.CLEAR"} and re.search(r"\d,-?\d|\.\..*\.\.", path):
            return True
        for found in re.finditer(r"\[\?", path):
            before = path[: found.start()]
            dotted = "." if before[:1] not in "$.[" else ""
            types = module.call_typed("JSON.TYPE", key, "$" + dotted + before.removeprefix("$"))
            if "object" in repr(types):
                return True
    return False


def normal(words: list[str], reply: Reply) -> Any:
    """Leaves out what the module does not promise, and its figures for memory."""
    if isinstance(reply.value, tuple):
        items = [normal(words, item) for item in reply.value]
        if reply.marker == "%":
            return dict(zip(items[::2], items[1::2], strict=True))
        return items
    if reply.marker == "-" and reply.value.startswith("Error occurred on position"):
        return "a malformed path"
    if reply.marker == "-":
        # The module quotes a client's text with one byte for each character.
        return (reply.marker, re.sub(r"[^\0-\x7f]+", "?", reply.value))
    if reply.marker == ":" and words[0] == "JSON.DEBUG":
        return "some memory"
    if reply.marker == "$" and words[0] == "JSON.GET" and len(words) > 3 and reply.value:
        # The paths of one command come in any order.
        return (reply.marker, "".join(sorted(reply.value))) if reply.value[0] == "{" else reply
    return reply


def compare_documents(
    module: Client, causeway: Client, words: list[str], listeners: list[Client]
) -> list[str]:
    """Leaves the module with Causeway's documents."""
    expected_events, found_events = map(events, listeners)
    faults = [f"{words}\n  {expected_events}\n  {found_events}"] * (expected_events != found_events)
    for key in {*words[1::3]} - {"text"}:
        expected, found = module.call("JSON.GET", key), causeway.call("JSON.GET", key)
        if expected == found:
            continue
        # The module fills the place of a removed field with the last field.
        if words[0] not in REMOVALS or unordered(expected) != unordered(found):
            faults.append(f"after {words}\n  Module:   {expected}\n  Causeway: {found}")
        module.call(*(("JSON.SET", key, "$", found) if found else ("DEL", key)))
        events(listeners[0])
    return faults


def unordered(text: str | None) -> str:
    return json.dumps(json.loads(text or '"absent"'), sort_keys=True)


def test_malformed_json_gets_the_modules_error(group: Group, module: Client) -> None:
    source = random.Random(SEED)
    valid = '{"a": [1, -2.5e+3, true, null],\n "b\\u00e9\\ud83d\\ude00\\n": {"c": "d", "e": false}}'
    with Client(group.ports[0]) as causeway:
        for _ in range(COMMANDS // 5):
            at = source.randrange(len(valid))
            change = source.choice(["", "", *'"\\,:[]{}0-.eu \n\x01'])
            text = valid[:at] + change + source.choice(["", valid[at:], valid[at + 1 :]])
            # Where JSON.SET of this version ignores what follows a value, JSON.ARRINDEX does not.
            words = ("JSON.ARRINDEX", "absent", "$", text)
            assert causeway.call_typed(*words) == module.call_typed(*words), text


def test_a_dump_passes_both_ways(group: Group, module: Client) -> None:
    text = json.dumps({"list": list(range(2000)), "é": {"x": 1.5}}, separators=(",", ":"))
    with Client(group.ports[0]) as causeway:
        for source, target in ((module, causeway), (causeway, module)):
            source.call_together(("JSON.SET", "k", "$", text), ("JSON.ARRPOP", "k", "$.list", 7))
            target.call("RESTORE", "copy", 0, source.call("DUMP", "k"))
            assert target.call("JSON.GET", "copy") == source.call("JSON.GET", "k")


def test_documents_are_followed_exported_and_imported(
    group: Group, module: Client, tmp_path: Path
) -> None:
    workload, dump = JsonWorkload(SEED), str(tmp_path / "dump.rdb")
    module.call("JSON.SET", "early", "$", '{"list":[1,2.5]}')
    with Client(group.ports[0]) as member:
        member.call("REPLICAOF", "127.0.0.1", module.socket.getpeername()[1])
        catch_up(module, member)
        for words in (workload.command() for _ in range(COMMANDS // 10)):
            # After a removal, the fields of the two would be in different orders.
            if words[0] not in REMOVALS and not trips_the_module(module, words):
                module.call_typed(*words)
        module.call("JSON.DEL", "early", "$.list[0]")
        catch_up(module, member)
        expected = module.call("JSON.MGET", "early", *KEYS, "$")
        assert member.call("JSON.MGET", "early", *KEYS, "$") == expected
        member.call("REPLICAOF", "NO", "ONE")
        for action in ("export", "import"):
            words = [os.environ["CAUSEWAY"], action, dump, "--port", str(group.ports[0])]
            subprocess.run(words, check=True)
            member.call("FLUSHALL" if action == "export" else "PING")
        assert member.call("JSON.MGET", "early", *KEYS, "$") == expected


def test_a_redis_replica_follows_documents_through_cuts(group: Group, module: Client) -> None:
    workload = JsonWorkload(SEED)
    with ExitStack() as stack:
        members = [stack.enter_context(Client(port)) for port in group.ports]
        module.call("REPLICAOF", "127.0.0.1", group.ports[0])
        for number in range(COMMANDS // 500):
            members[number % 3].call("MESH", "PAUSE")
            for _ in range(100):
                member = workload.random.choice(members)
                member.call("MULTI")
                for _ in range(workload.random.choice([1, 1, 8])):
                    words = workload.command()
                    keeps_root = number % 4 and words[2:3] in ([], ["$"], ["."])
                    member.call_typed(*(["PING"] if keeps_root else words))
                member.call_typed("EXEC")
            members[number % 3].call("MESH", "RESUME")
            group.sync()
            catch_up(members[0], module)
            for key in KEYS:
                copies = [unordered(it.call("JSON.GET", key)) for it in (members[0], module)]
                assert copies[0] == copies[1]
        rows = module.info("commandstats").items()
        failed = [name for name, row in rows if "failed_calls=0" not in row and "json" in name]
        assert failed == []


def test_a_changed_field_is_all_that_is_sent(group: Group, module: Client) -> None:
    text = json.dumps({f"field{number}": [number, "text"] for number in range(5000)})
    with Client(group.ports[0]) as member:
        module.call("REPLICAOF", "127.0.0.1", group.ports[0])
        member.call("JSON.SET", "k", "$", text)
        group.sync()
        catch_up(member, module)
        figures = (("replication", "master_repl_offset"), ("mesh", "mesh_sent_bytes"))
        before = [int(member.info(section)[name]) for section, name in figures]
        member.call("JSON.NUMINCRBY", "k", "$.field7[0]", 1)
        member.call("JSON.ARRINSERT", "k", "$.field8", 1, "{}")
        member.call("JSON.DEL", "k", "$.field9")
        group.sync()
        catch_up(member, module)
        for (section, name), was in zip(figures, before, strict=True):
            assert int(member.info(section)[name]) - was < len(text) // 10
        assert unordered(module.call("JSON.GET", "k")) == unordered(member.call("JSON.GET", "k"))


def catch_up(master: Client, replica: Client) -> None:
    mark = str(master.call("INCR", "mark"))
    until("the replica to catch up", lambda: replica.call_typed("GET", "mark").value == mark)
