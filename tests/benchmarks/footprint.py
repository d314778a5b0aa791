"""Bytes in memory and on the wire."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack

from figure import Figure
from load import CLIENTS, KEYS, SET, benchmark, fill, key
from resp import Word, encode
from servers import Bench, Comparison, Group, comparison

# All the servers' allocators take ten seconds to give freed pages back.
DECAY_S = 12
IDLE_S = 3


def _collection(command: str, *element: str, size: int) -> bytes:
    words: list[Word] = [part.format(number) for number in range(size) for part in element]
    return encode(command, key(0), *words)


COLLECTIONS = {
    "hash of {:,}": ("HSET", "field:{}", "value:{:04}"),
    "set of {:,}": ("SADD", "member:{:03}"),
    "set of {:,} integers": ("SADD", "10{:04}"),
    "sorted set of {:,}": ("ZADD", "1{:02}", "member:{:03}"),
    "list of {:,}": ("RPUSH", "element:{:02}"),
    "list of {:,} integers": ("RPUSH", "10{:04}"),
}
ELEMENTS = 2_500_000


def memory(bench: Bench) -> list[Figure]:
    [(ours, peers)] = _bytes_per_key(bench, [SET], bench.scaled(KEYS))
    figure = Figure("Memory, 64-byte string", "B/key", ours, at_most=110, absolute=True)
    figures = [figure.beside(peers)]
    for size in (10, 100, 10_000):
        templates = [_collection(*words, size=size) for words in COLLECTIONS.values()]
        measured = _bytes_per_key(bench, templates, max(1, bench.scaled(ELEMENTS) // size))
        for shape, (ours, peers) in zip(COLLECTIONS, measured, strict=True):
            figure = Figure(f"Memory, {shape.format(size)}", "B/key", ours, at_most=1.0)
            figures.append(figure.beside(peers).as_detail())
    return figures


def _bytes_per_key(bench: Bench, templates: list[bytes], keys: int) -> list[Comparison]:
    """The largest of three members against lone peers. All templates share one wait."""

    def load(start: AbstractContextManager[Group], template: bytes) -> Callable[[], float]:
        group = stack.enter_context(start)
        empty = [(server, server.resident_bytes()) for server in group.servers]
        fill(group.first, keys, template)
        group.settle()
        return lambda: max(server.resident_bytes() - was for server, was in empty) / keys

    with ExitStack() as stack:
        loaded = [
            [load(start, template) for start in (bench.causeway(3), *bench.contenders(1)[1:])]
            for template in templates
        ]
        time.sleep(DECAY_S)
        return [comparison([growth() for growth in groups]) for groups in loaded]


def large_value(bench: Bench) -> list[Figure]:
    """The largest of three members against lone peers."""
    request = encode("SET", "large", b"v" * bench.scaled(200_000_000))

    def peak_mb(start: AbstractContextManager[Group]) -> float:
        with start as group:
            group.first.client.pipe([request])
            group.settle()
            return max(server.peak_bytes() for server in group.servers) / 1e6

    ours, peers = comparison([peak_mb(it) for it in (bench.causeway(3), *bench.contenders(1)[1:])])
    figure = Figure("Peak memory for one value of 200 MB", "MB", ours, at_most=450, absolute=True)
    return [figure.beside(peers)]


def wire(bench: Bench) -> list[Figure]:
    """All that three servers send, over the two links that carry the writes."""

    def per_set(work: str, requests: int, pipeline: int, clients: int = CLIENTS) -> Figure:
        """On fresh servers, as MESH SYNC makes peers acknowledge each message for a second."""

        def measure(group: Group) -> list[float]:
            before = group.sent_bytes()
            benchmark(group.first, ["-t", "SET"], requests, pipeline, clients=clients)
            group.settle()
            return [(group.sent_bytes() - before) / requests / 2]

        [(ours, peers)] = bench.compare(measure, size=3)
        return Figure(f"Per SET and link, {work}", "B", ours, at_most=95, absolute=True).beside(
            peers
        )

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
