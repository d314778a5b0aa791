"""The slowest replies while a server has other work, and how soon a peer shows a write."""

import signal
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from figure import Figure
from load import KEYS, VALUE, benchmark, fill, latency_ms
from resp import Client, encode
from servers import Bench, Group, until

# So many names that nearly every SET adds a key.
FRESH_KEYS = 2_000_000_000


def tails(bench: Bench) -> list[Figure]:
    keys = bench.scaled(KEYS)

    def growing(group: Group) -> list[float]:
        return _tail(group, bench.scaled(10_030_000), FRESH_KEYS)

    def saving(group: Group) -> list[float]:
        fill(group.first, keys)
        until("no snapshot runs", lambda: not _is_saving(group))
        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(_tail, group, keys)
            while not load.done():
                if not _is_saving(group):
                    group.first.client.call("BGSAVE", "SCHEDULE")
                time.sleep(0.05)
        until("no snapshot runs", lambda: not _is_saving(group))
        return load.result()

    def catching_up(group: Group) -> list[float]:
        peer = group.servers[1].process
        peer.send_signal(signal.SIGSTOP)
        fill(group.first, keys)
        peer.send_signal(signal.SIGCONT)
        return _tail(group, keys // 2)

    cases = {
        "growing to 10M keys": bench.compare(growing),
        "during snapshots": bench.compare(saving, logged=True),
        "during a peer's catch-up": bench.compare(catching_up, size=2),
    }
    return [
        figure
        for case, (tail, slowest) in cases.items()
        for figure in (
            Figure(f"p99.9 {case}", "ms", tail[0], at_most=1.0).beside(tail[1]),
            Figure(f"Slowest {case}", "ms", slowest[0]).beside(slowest[1]),
        )
    ]


def visibility(bench: Bench) -> list[Figure]:
    """From sending a SET to its keyspace notification on a peer, which so needs no polling."""

    def measure(group: Group) -> list[float]:
        peer = group.servers[1]
        peer.client.call("CONFIG", "SET", "notify-keyspace-events", "E$")
        listener, writer = Client(peer.port), group.first.client
        listener.call("SUBSCRIBE", "__keyevent@0__:set")
        # A new Redis replica is sent nothing until its first acknowledgement.
        writer.call("SET", "key", VALUE)
        listener.read()
        request, delays = encode("SET", "key", VALUE), []
        for _ in range(300):
            time.sleep(0.003)
            sent = time.perf_counter()
            writer.socket.sendall(request)
            listener.read()
            delays.append(time.perf_counter() - sent)
            writer.read()
        return [statistics.median(delays) * 1e6]

    [(ours, peers)] = bench.compare(measure, size=3)
    return [Figure("Until an idle peer shows a write", "µs", ours, at_most=1.5).beside(peers)]


def _tail(group: Group, requests: int, keys: int = KEYS) -> list[float]:
    report = benchmark(group.first, ["-t", "SET"], requests, 16, keys)
    return [latency_ms(report, 99.9), latency_ms(report, 100)]


def _is_saving(group: Group) -> bool:
    info = group.first.client.info("persistence")
    return "1" in (info["rdb_bgsave_in_progress"], info["aof_rewrite_in_progress"])
