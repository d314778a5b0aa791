"""Bytes in memory and on the wire."""

import time
from contextlib import ExitStack

from figure import Figure
from load import CLIENTS, KEYS, SET, benchmark, fill, key
from resp import Word, encode
from servers import Bench, Group

# Both servers' allocators take ten seconds to give freed pages back.
DECAY_S = 12
IDLE_S = 3


def _collection(command: str, *element: str, size: int = 10) -> bytes:
    words: list[Word] = [part.format(number) for number in range(size) for part in element]
    return encode(command, key(0), *words)


# What is stored, the request that stores it, how many keys, and the target.
SHAPES = [
    ("64-byte string", SET, KEYS, 0.75),
    ("hash of 10", _collection("HSET", "field:{}", "value:000{}"), KEYS // 4, 1.0),
    ("set of 10", _collection("SADD", "member:00{}"), KEYS // 4, 1.0),
    ("set of 10 integers", _collection("SADD", "10000{}"), KEYS // 4, 1.0),
    ("sorted set of 10", _collection("ZADD", "10{}", "member:00{}"), KEYS // 4, 1.0),
    ("list of 10", _collection("RPUSH", "element:0{}"), KEYS // 4, 1.0),
    ("list of 100 integers", _collection("RPUSH", "1000{:02}", size=100), KEYS // 20, None),
]


def memory(bench: Bench) -> list[Figure]:
    """The largest of three members against a lone Redis. All shapes share one wait."""
    with ExitStack() as stack:
        loaded = []
        for _, template, keys, _ in SHAPES:
            for start in (bench.causeway(3), bench.redis(1)):
                group: Group = stack.enter_context(start)
                empty = [server.resident_bytes() for server in group.servers]
                fill(group.first, bench.scaled(keys), template)
                group.settle()
                loaded.append((group, empty, bench.scaled(keys)))
        time.sleep(DECAY_S)
        per_key = [
            max(s.resident_bytes() - was for s, was in zip(group.servers, empty, strict=True))
            / keys
            for group, empty, keys in loaded
        ]
    return [
        Figure(f"Memory, {shape}", "B/key", ours, redis, at_most=target)
        for (shape, _, _, target), ours, redis in zip(
            SHAPES, per_key[::2], per_key[1::2], strict=True
        )
    ]


def wire(bench: Bench) -> list[Figure]:
    """All that three servers send, over the two links that carry the writes."""

    def per_set(work: str, requests: int, pipeline: int, clients: int = CLIENTS) -> Figure:
        """On fresh servers, as MESH SYNC makes peers acknowledge each message for a second."""

        def measure(group: Group) -> list[float]:
            before = group.sent_bytes()
            benchmark(group.first, ["-t", "SET"], requests, pipeline, clients=clients)
            group.settle()
            return [(group.sent_bytes() - before) / requests / 2]

        [sent] = bench.compare(measure, size=3)
        return Figure(f"Per SET and link, {work}", "B", *sent, at_most=95, absolute=True)

    with bench.causeway(3) as group:
        group.settle()
        before = group.sent_bytes()
        time.sleep(IDLE_S)
        idle = (group.sent_bytes() - before) / IDLE_S / 3
    return [
        per_set("pipeline 16", bench.scaled(200_000), 16),
        per_set("pipeline 1", bench.scaled(30_000), 1),
        per_set("one client", bench.scaled(10_000), 1, clients=1),
        Figure("Idle link, both directions", "B/s", idle, at_most=1000),
    ]
