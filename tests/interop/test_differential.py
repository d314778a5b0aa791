"""Sends the same random commands to a real server and to one member of a group of three."""

import os
from collections.abc import Callable
from typing import NamedTuple

import pytest
from differential.compare import (
    FROM_REDIS_7,
    FROM_REDIS_8,
    FROM_VALKEY_9,
    Difference,
    agree,
    is_known_difference,
)
from differential.generator import Generator
from resp import Client, Reply
from servers import Group, redis_7, redis_8_with_modules, start_redis, valkey_9

COMMANDS = int(os.environ.get("COMMANDS", "20000"))
SEED = int(os.environ.get("SEED", "1"))
COMMANDS_PER_ROUND = 2000

BLOCKING = {"BLPOP", "BRPOP", "BRPOPLPUSH", "BLMOVE", "BLMPOP", "BZPOPMIN", "BZPOPMAX", "BZMPOP"}
# These may leave a TTL about to run out, or unequal scores where ranges by name need equal ones.
UNSAFE_IF_SPOILED = {"ZADD", "SET", "SETEX", "PSETEX", "GETEX", "EXPIRE", "PEXPIRE"}
UNSAFE_IF_SPOILED |= {"HSETEX", "HGETEX", "MSETEX"}
READERS = {
    "string": ["GET"],
    "hash": ["HGETALL"],
    "set": ["SMEMBERS"],
    "list": ["LRANGE", "0", "-1"],
    "zset": ["ZRANGE", "0", "-1", "WITHSCORES"],
    "stream": ["XRANGE", "-", "+"],
    "MBbloom--": ["BF.DEBUG"],
    "CMSk-TYPE": ["CMS.QUERY", "a", "b", "c", "d", "hello"],
}


class Reference(NamedTuple):
    program: Callable[[], list[str]]
    templates: list[str]
    differences: list[Difference]
    commands: int


REFERENCES = {
    "redis-7": Reference(redis_7, ["templates.txt"], FROM_REDIS_7, COMMANDS),
    "redis-8": Reference(
        redis_8_with_modules, ["templates.txt", *["redis_8.txt"] * 6], FROM_REDIS_8, COMMANDS
    ),
    "valkey-9": Reference(valkey_9, ["valkey_9.txt"], FROM_VALKEY_9, COMMANDS // 10),
}


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("name", REFERENCES)
def test_replies_and_data_match_redis(group: Group, name: str, protocol: int) -> None:
    program, templates, differences, commands = REFERENCES[name]
    generator = Generator(SEED * 10 + protocol, templates)
    faults: list[str] = []
    with (
        start_redis(program=program()) as port,
        Client(port) as redis,
        Client(group.ports[1]) as causeway,
    ):
        for client in (redis, causeway):
            client.call_typed("HELLO", str(protocol))
        for _ in range(max(commands // COMMANDS_PER_ROUND, 1)):
            for _ in range(COMMANDS_PER_ROUND):
                faults += step(redis, causeway, differences, *generator.command())
            group.sync()
            faults += [fault for member in group.ports for fault in compare_data(port, member)]
            assert len(group.digests()) == 1
            for client in (redis, causeway):
                client.call_typed("FLUSHALL")
    assert not faults, f"{len(faults)} differences, the first:\n" + "\n".join(faults[:25])


def step(
    redis: Client, causeway: Client, differences: list[Difference], words: list[str], spoiled: bool
) -> list[str]:
    name = words[0]
    if name == "CMS.MERGE" and words[2:3] == ["-1"]:
        return []  # This crashes RedisBloom 2.8.
    expected, found = send(redis, words), send(causeway, words)
    agreed = agree(name, expected, found)
    if name == "SPOP" and agreed and expected.marker != "-":
        repeat_pop(redis, words[1], expected, found)
    # After a difference the keys may differ too.
    if not agreed or (spoiled and name in UNSAFE_IF_SPOILED and expected.marker != "-"):
        for client in (redis, causeway):
            client.call_typed("DEL", *words)
    if agreed or is_known_difference(differences, words, expected, found):
        return []
    return [f"{words}\n  Redis:    {expected}\n  Causeway: {found}"]


def send(client: Client, words: list[str]) -> Reply:
    if words[0] not in BLOCKING:
        return client.call_typed(*words)
    client.call_typed("MULTI")
    queued = client.call_typed(*words)
    done = client.call_typed("EXEC")
    return queued if queued.marker == "-" else done.value[0]


def repeat_pop(redis: Client, key: str, its_draw: Reply, our_draw: Reply) -> None:
    """Makes Redis lose the members that Causeway drew, in place of its own."""
    for command, draw in (("SADD", its_draw), ("SREM", our_draw)):
        members = draw.value if isinstance(draw.value, tuple) else [draw]
        if draw.value is not None and members:
            redis.call_typed(command, key, *(member.value for member in members))


def compare_data(redis_port: int, member_port: int) -> list[str]:
    faults = []
    with Client(redis_port) as redis, Client(member_port) as member:
        for database in ("0", "1", "2"):
            reads = [["SELECT", database], ["KEYS", "*"]]
            redis.call_typed(*reads[0])
            for key in (key.value for key in redis.call_typed("KEYS", "*").value):
                name, *rest = READERS[redis.call_typed("TYPE", key).value]
                reads += [[name, key, *rest], ["PEXPIRETIME", key]]
            for words in reads:
                expected, found = redis.call_typed(*words), member.call_typed(*words)
                if not agree(words[0], expected, found):
                    faults.append(
                        f"at the end, {words}\n  Redis:    {expected}\n  Causeway: {found}"
                    )
    return faults
