"""What shards cost: work and memory from one shard to eight, and the time that a move takes."""

import re
import subprocess
import threading
import time
from binascii import crc_hqx
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count

from figure import Figure
from load import KEYS, VALUE, benchmark, key
from resp import Client, Refused, encode
from servers import Bench, Causeway, Server, medians, until

SLOTS = 16384
COUNTS = (1, 2, 4, 8)
REQUESTS = 2_000_000
MOVED_KEYS = 50_000
IDLE_S = 10


def slot_of(name: bytes) -> int:
    return crc_hqx(name, 0) % SLOTS


@contextmanager
def cluster(
    bench: Bench, size: int, members: int = 1, logged: bool = False
) -> Iterator[list[Causeway]]:
    """The first shard has every slot."""
    with ExitStack() as stack:
        shards: list[Causeway] = []
        for number in range(size):
            flags = ["--cluster-enabled", "yes", "--shard", str(number)]
            flags += [f"--shard-peer=127.0.0.1:{shard.first.port}" for shard in shards[:1]]
            shards.append(stack.enter_context(bench.causeway(members, logged, flags=flags)))
        for shard in shards:
            until("the shards meet", partial(has_met, shard.first, size))
        yield shards


def has_met(member: Server, size: int) -> bool:
    info = member.client.info("cluster")
    return (info["shard_count"], info["shard_silent"]) == (str(size), "0")


def primary(shard: Causeway) -> Server:
    return next(it for it in shard.servers if it.client.call("ROLE")[0] == "master")


def fill(member: Server, slots: range, keys: int) -> None:
    """Stores the first so many keys that fall in these slots."""
    names = (name for name in map(key, count()) if slot_of(name) in slots)
    batches = ([next(names) for _ in range(1000)] for _ in range(keys // 1000))
    member.client.pipe(b"".join(encode("SET", name, VALUE) for name in batch) for batch in batches)


def scaling(bench: Bench) -> list[Figure]:
    def measure(size: int) -> list[float]:
        shares = [range(at * SLOTS // size, (at + 1) * SLOTS // size) for at in range(size)]
        with cluster(bench, size) as shards:
            members = [shard.first for shard in shards]
            for number, share in list(enumerate(shares))[1:]:
                members[0].client.call("SHARD", "MOVE", f"{share[0]}-{share[-1]}", number)
            keys, requests = bench.scaled(KEYS) // size, bench.scaled(REQUESTS) // size
            idle = members[0].number("memory", "used_memory")
            fill(members[0], shares[0], keys)
            memory = members[0].number("memory", "used_memory") - idle
            members[0].client.call("FLUSHALL", "SYNC")
            before = sum(member.cpu_seconds() for member in members)
            for member, share in zip(members, shares, strict=True):
                tag = next(n for n in count() if slot_of(b"%d" % n) in share)
                work = ["SET", f"{{{tag}}}__rand_int__", VALUE.decode()]
                benchmark(member, work, requests, pipeline=16, keys=keys)
            seconds = sum(member.cpu_seconds() for member in members) - before
            return [seconds * 1e6 / (requests * size), memory / 1e6]

    figures = []
    for size in COUNTS:
        cost, memory = medians([measure(size) for _ in range(bench.rounds)])
        figures.append(Figure(f"SET, shards: {size}", "CPU µs", cost))
        figures.append(Figure(f"A million keys, shards: {size}", "MB a member", memory))
    return figures


def idle(bench: Bench) -> list[Figure]:
    """What a member of an idle cluster costs, with five members in each shard."""

    def measure(size: int) -> list[float]:
        with cluster(bench, size, members=5) as shards:
            members = [member for shard in shards for member in shard.servers]
            time.sleep(IDLE_S / 2)
            before = costs(members)
            time.sleep(IDLE_S)
            spent = zip(costs(members), before, strict=True)
            return [(now - was) / IDLE_S / len(members) for now, was in spent]

    figures = []
    for size in (2, 8):
        sent, cpu_seconds = measure(size)
        figures.append(Figure(f"An idle member sends, shards: {size}", "B/s", sent))
        figures.append(Figure(f"An idle member works, shards: {size}", "ms/s", cpu_seconds * 1000))
    return figures


def costs(members: list[Server]) -> list[float]:
    """The bytes that they have sent each other over open connections, and their CPU seconds."""
    ends = [f"{end} = :{member.port}" for member in members for end in ("sport", "dport")]
    sockets = subprocess.check_output(["ss", "-Hnti", " or ".join(ends)], text=True)
    sent = sum(map(int, re.findall(r"bytes_sent:(\d+)", sockets)))
    return [sent, sum(member.cpu_seconds() for member in members)]


def moves(bench: Bench) -> list[Figure]:
    def measure(moved: int, kept: int) -> list[float]:
        with cluster(bench, 2, members=3, logged=True) as shards:
            source = primary(shards[0])
            fill(source, range(SLOTS // 2), moved)
            fill(source, range(SLOTS // 2, SLOTS), kept)
            shards[0].settle()
            waits: list[float] = []
            writer = threading.Thread(target=count_across, args=(source.port, waits))
            writer.start()
            start = time.monotonic()
            source.client.call("SHARD", "MOVE", f"0-{SLOTS // 2 - 1}", 1)
            seconds = time.monotonic() - start
            writer.join()
            if int(primary(shards[1]).client.call("GET", "b")) != len(waits):
                raise RuntimeError("a move changed a count")
            return [seconds, max(waits) * 1000]

    figures, few = [], bench.scaled(MOVED_KEYS)
    for moved, kept in ((few, few), (few, 10 * few), (10 * few, few)):
        seconds, wait_ms = medians([measure(moved, kept) for _ in range(bench.rounds)])
        work = f"Moving {moved:,} keys and keeping {kept:,}"
        figures.append(Figure(work, "s", seconds))
        figures.append(Figure(f"{work}: slowest write", "ms", wait_ms, at_most=1000))
    return figures


def count_across(source: int, waits: list[float]) -> None:
    """Increments a moving key until the target takes it, and notes how long each increment took."""
    with Client(source) as before:
        for _ in range(100_000):
            start = time.monotonic()
            try:
                before.call("INCR", "b")
            except Refused as moved:
                with Client(int(str(moved).rpartition(":")[2])) as after:
                    after.call("INCR", "b")
                return waits.append(time.monotonic() - start)
            waits.append(time.monotonic() - start)
            time.sleep(0.002)
