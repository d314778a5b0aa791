"""When two replies count as the same."""

import re
import struct
from typing import NamedTuple

from resp import Reply

UNORDERED = {"SMEMBERS", "SINTER", "SUNION", "SDIFF", "KEYS", "HKEYS", "HVALS"}
RANDOM = {"SPOP", "SRANDMEMBER", "HRANDFIELD", "ZRANDMEMBER", "RANDOMKEY"}
# The two servers read their clocks at different moments.
TOLERANCES = {"TTL": 60, "EXPIRETIME": 60, "PTTL": 60_000, "PEXPIRETIME": 60_000}
TOLERANCES["HPEXPIRETIME"] = 60_000


class Difference(NamedTuple):
    """Regular expressions for a command's words and for the two replies, as `repr` shows them."""

    command: str
    redis: str
    causeway: str


# docs/compatibility.md lists the same.
FROM_REDIS = [
    Difference(r"^([HSZ]?SCAN|X\w+).*  1", "", "invalid cursor|Invalid stream ID|option ' 1'"),
    Difference(r"^ZINCRBY \S* NX ", "syntax error", "not a valid float"),
    # Neither promises an order: part of a scan, and a set that SORT is told not to sort.
    Difference(r"^[HSZ]?SCAN.* (2|01)( |$)", r"^\*", r"^\*"),
    Difference(r"^SORT .* BY (?!\S*\*|nothing)", r"^\*", r"^\*"),
]
FROM_REDIS_7 = [
    *FROM_REDIS,
    Difference(r"^BIT(COUNT|POS) ", r"^:|WRONGTYPE", r"^-.ERR (syntax|value is not)"),
    Difference(r"^B", "timeout is negative", "timeout is out of range"),
    Difference(r"^[HSZ]?SCAN (\S* )?(-1)? ", "", "invalid cursor"),
    Difference(r"^XGROUP CREATECONSUMER ", r"^:1", r"^:0"),
    Difference(r"^XREAD", "Unbalanced XREAD", "Unbalanced 'xread"),
    Difference(r"^Z(REV)?RANK ", "wrong number of arguments", "syntax error"),
]
FROM_REDIS_8 = [
    *FROM_REDIS,
    # Redis 7 and Valkey take a score's bound that starts with a space, and so does Causeway.
    Difference(r"^Z\w+ .*  1", "min or max is not a float", ""),
    # RedisBloom 2.8 is not that of Redis 8.4.
    Difference(r"^BF\.(RESERVE|INSERT) .*EXPANSION 0", "Bad argument|greater or equal", ""),
    Difference(r"^CMS\.MERGE \S* 0", "", "must be positive"),
    # Causeway can copy the values of modules.
    Difference(r"^COPY ", "not supported for this module key", r"^:1"),
]
FROM_VALKEY_9 = [
    # Causeway has Redis's texts.
    Difference(r"^MSETEX ", "numkeys value or out|syntax error", "numkeys value|key-value pairs"),
]


def agree(name: str, redis: Reply, causeway: Reply) -> bool:
    if name in TOLERANCES and redis.marker == causeway.marker == "*":
        pairs = zip(redis.value, causeway.value, strict=False)
        return len(redis.value) == len(causeway.value) and all(agree(name, *it) for it in pairs)
    if name in TOLERANCES and redis.marker == causeway.marker == ":" and redis.value > 0:
        return bool(causeway.value > 0 and abs(redis.value - causeway.value) <= TOLERANCES[name])
    return normal(name, redis) == normal(name, causeway)


def is_known_difference(
    differences: list[Difference], words: list[str], redis: Reply, causeway: Reply
) -> bool:
    texts = (" ".join(words), repr(redis), repr(causeway))
    return any(all(map(re.search, known, texts)) for known in differences)


def normal(name: str, reply: Reply) -> Reply:
    """Leaves out what Redis does not promise: the order of sets, and the outcome of draws."""
    if name in RANDOM:
        return shape(reply)
    if re.match("B?Z|GEO(POS|SEARCH|RADIUS)", name):
        reply = with_short_doubles(reply)
    if name == "GET" and str(reply.value).startswith("HYLL"):
        return Reply(reply.marker, reply.value[:8] + reply.value[16:])  # Less the cached count.
    if not isinstance(reply.value, tuple):
        return reply
    if name == "BF.SCANDUMP" and reply.value[0].value == 1:
        return Reply(reply.marker, filter_header(reply.value[1].value.encode("latin-1")))
    if name.endswith("SCAN"):
        cursor, found = reply.value
        return Reply(reply.marker, (cursor, in_order(found, 2 if name[0] in "HZ" else 1)))
    if name in UNORDERED or name == "HGETALL":
        return in_order(reply, 2 if name == "HGETALL" else 1)
    return reply


def filter_header(header: bytes) -> tuple[object, ...]:
    """Rounds each layer's bits per item, whose last bit depends on the logarithm used."""
    layers = struct.iter_unpack("<32sd13s", header[20:])
    return (header[:20], *((before, round(bits, 9), after) for before, bits, after in layers))


def shape(reply: Reply) -> Reply:
    if isinstance(reply.value, tuple):
        return Reply(reply.marker, tuple(map(shape, reply.value)))
    return reply if reply.marker == "-" or reply.value is None else Reply(reply.marker, "drawn")


def with_short_doubles(reply: Reply) -> Reply:
    """Redis 7.0 writes 0.1 as 0.10000000000000001, and Redis 8 shortens coordinates too."""
    if isinstance(reply.value, tuple):
        return Reply(reply.marker, tuple(map(with_short_doubles, reply.value)))
    if reply.marker in "$," and re.fullmatch(r"-?[0-9][0-9.e+-]*", reply.value or ""):
        return Reply(reply.marker, float(reply.value))
    return reply


def in_order(reply: Reply, width: int) -> Reply:
    items = [reply.value[at : at + width] for at in range(0, len(reply.value), width)]
    return Reply(reply.marker, tuple(sorted(items, key=repr)))
