"""JSON documents and Bloom filters, beside Redis 8.2 with RedisJSON and RedisBloom."""

import json
import random
import string
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from figure import Figure
from footprint import DECAY_S
from load import benchmark, key
from resp import Word, encode
from servers import Bench, Group, Server, medians, program_of
from throughput import TURNS

PEER = "Redis 8.2"
PIPELINE = 16
SMALL_DOCUMENTS, LARGE_DOCUMENTS = 10_000, 100
ANY_KEY = "key:__rand_int__"


def record(source: random.Random) -> dict[str, Any]:
    """About 1 kB. Records share their keys, and few of their values."""

    def word(letters: int) -> str:
        return "".join(source.choices(string.ascii_lowercase, k=letters))

    def order() -> dict[str, Any]:
        price, count = source.randrange(10_000) / 100, source.randrange(9)
        return {"sku": word(12), "price": price, "count": count, "state": "shipped"}

    return {
        "id": source.randrange(10**9),
        "name": word(18),
        "email": word(14) + "@example.com",
        "active": True,
        "visits": source.randrange(1000),
        "address": {"street": word(24), "city": word(10), "zip": word(6), "floor": None},
        "tags": [word(7) for _ in range(6)],
        "orders": [order() for _ in range(8)],
        "notes": word(170),
    }


def small(number: int) -> str:
    return json.dumps(record(random.Random(number)), separators=(",", ":"))


def large(number: int) -> str:
    source = random.Random(number)
    return json.dumps({"users": [record(source) for _ in range(100)]}, separators=(",", ":"))


def fill(server: Server, count: int, document: Callable[[int], str]) -> None:
    server.client.pipe(encode("JSON.SET", key(n), "$", document(n)) for n in range(count))


def modules() -> list[str]:
    return program_of("redis_8_with_modules")


def speed(bench: Bench) -> list[Figure]:
    def rate(
        name: str, work: list[str], keys: int, requests: int, prepare: Callable[[Server], object]
    ) -> Figure:
        share = bench.scaled(requests // TURNS)

        def run() -> list[float]:
            with bench.causeway(1) as causeway, bench.redis(1, program=modules()) as redis:
                servers = [causeway.first, redis.first]
                for server in servers:
                    prepare(server)
                before = [server.cpu_seconds() for server in servers]
                for server in servers * TURNS:
                    benchmark(server, work, share, PIPELINE, keys)
                spent = [it.cpu_seconds() - was for it, was in zip(servers, before, strict=True)]
            return [share * TURNS / seconds / 1000 for seconds in spent]

        ours, theirs = medians([run() for _ in range(bench.rounds)])
        return Figure(name, "k/CPU-s", ours, theirs, at_least=1.0, more_is_better=True, peer=PEER)

    def whole(command: str, *words: str) -> Figure:
        work, count = [command, ANY_KEY, "$", *words], SMALL_DOCUMENTS
        return rate(f"{command}, 1 kB", work, count, 200_000, lambda it: fill(it, count, small))

    def field(command: str, name: str, *words: str) -> Figure:
        work, count = [command, ANY_KEY, f"$.users[60].{name}", *words], LARGE_DOCUMENTS
        title = f"{command}, one field in 100 kB"
        return rate(title, work, count, 400_000, lambda it: fill(it, count, large))

    def bloom(command: str) -> Figure:
        def prepare(server: Server) -> None:
            server.client.call("BF.RESERVE", "filter", "0.01", 1_000_000)
            benchmark(server, ["BF.ADD", "filter", "__rand_int__"], bench.scaled(300_000), 64)

        return rate(command, [command, "filter", "__rand_int__"], 1_000_000, 600_000, prepare)

    return [
        whole("JSON.SET", small(0)),
        whole("JSON.GET"),
        field("JSON.SET", "address.city", '"__rand_int__"'),
        field("JSON.GET", "address.city"),
        field("JSON.NUMINCRBY", "visits", "1"),
        bloom("BF.ADD"),
        bloom("BF.EXISTS"),
    ]


def _as_set(document: Callable[[int], str]) -> Callable[[int], Iterator[list[Word]]]:
    return lambda number: iter([["JSON.SET", key(number), "$", document(number)]])


def _edited(number: int) -> Iterator[list[Word]]:
    yield ["JSON.SET", key(number), "$", small(number)]
    yield ["JSON.DEL", key(number), "$.address.zip"]
    yield ["JSON.SET", key(number), "$.orders[3].gift", "true"]
    yield ["JSON.ARRAPPEND", key(number), "$.tags", '"new"']


def _appended(number: int) -> Iterator[list[Word]]:
    yield ["JSON.SET", key(number), "$", "[]"]
    for at in range(100):
        yield ["JSON.ARRAPPEND", key(number), "$", number * 100 + at]


# What is stored, the requests that store one key, and how many keys.
SHAPES = [
    ("document of 1 kB", _as_set(small), 40_000),
    ("document of 1 kB, edited", _edited, 40_000),
    ("document of 100 kB", _as_set(large), 400),
    ("array of 100 appended integers", _appended, 20_000),
]


def memory(bench: Bench) -> list[Figure]:
    """The largest of three members against a lone Redis. All shapes share one wait."""
    with ExitStack() as stack:
        loaded = []
        for _, requests, count in SHAPES:
            keys = max(1, round(count * bench.scale))
            load = [b"".join(encode(*words) for words in requests(n)) for n in range(keys)]
            for start in (bench.causeway(3), bench.redis(1, program=modules())):
                group: Group = stack.enter_context(start)
                empty = [server.resident_bytes() for server in group.servers]
                _send(group.first, load)
                group.settle()
                loaded.append((group, empty, keys))
        time.sleep(DECAY_S)
        per_key = [
            max(s.resident_bytes() - was for s, was in zip(group.servers, empty, strict=True))
            / keys
            for group, empty, keys in loaded
        ]
    return [
        Figure(f"Memory, {shape}", "B/key", ours, redis, at_most=1.0, peer=PEER)
        for (shape, _, _), ours, redis in zip(SHAPES, per_key[::2], per_key[1::2], strict=True)
    ]


def _send(server: Server, load: list[bytes]) -> None:
    """Waits for the replies now and then, so that no buffer grows with the load."""
    step = max(1, (1 << 18) // len(load[0]))
    for start in range(0, len(load), step):
        server.client.pipe(load[start : start + step])
