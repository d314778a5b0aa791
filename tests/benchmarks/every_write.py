"""Whether a cut heals in linear time and in slices, for each write command of the table."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median
from threading import Event
from typing import Any

from figure import Figure
from resp import Client, encode
from servers import Bench, Causeway, medians

ROUNDS = 80_000
# The masters take turns of this many rounds, so that their stamps interleave.
TURN = 200
MOST_GROWTH, LONGEST_READ_MS = 12, 100
EXEMPT = {"swapdb": "it is refused in a group", "migrate": "its only write here is a DEL"}
LIBRARY = "#!lua name=lib\nredis.register_function('f', function() return 1 end)"


@dataclass(frozen=True)
class Workload:
    command: str
    is_slow: bool
    setup: str
    round: str

    @staticmethod
    def parse(line: str) -> "Workload":
        name, work = line.split(": ", 1)
        command = name.removesuffix("*")
        setup, _, each = work.rpartition(" => ")
        requests = each.lower().split("; ")
        if not any(f"{it} ".startswith(command.replace("|", " ") + " ") for it in requests):
            raise RuntimeError(f"the workload of {command} does not run it")
        return Workload(command, name != command, setup, each)


def healing(bench: Bench) -> list[Figure]:
    lines = Path(__file__).with_suffix(".txt").read_text().splitlines()
    workloads = [Workload.parse(line) for line in lines if line and not line.startswith("#")]
    with bench.causeway(1) as lone:
        _check_covered(lone.first.client, workloads)
        words = _payloads(lone.first.client)
    growth, read_ms = {}, {}
    for workload in workloads:
        name, runs = workload.command, [_measure(bench, workload, words)]
        if runs[0][0] > MOST_GROWTH or runs[0][1] > LONGEST_READ_MS:
            runs += [_measure(bench, workload, words) for _ in range(bench.rounds - 1)]
        growth[name], read_ms[name], cpu_s = medians(runs)
        print(f"{name:22}{growth[name]:6.1f}x{cpu_s:7.2f} CPU-s{read_ms[name]:6.0f} ms", flush=True)
    return [
        Figure("Healing, CPU for ten times the writes, median", "x", median(growth.values())),
        *_worst("Healing, CPU for ten times the writes", "x", growth, MOST_GROWTH),
        *_worst("Healing, slowest unrelated read", "ms", read_ms, LONGEST_READ_MS),
    ]


def _worst(work: str, unit: str, values: dict[str, float], limit: float) -> list[Figure]:
    """Every command that misses the limit, or else the one that comes closest."""
    names = sorted(values, key=values.__getitem__, reverse=True)
    shown = [name for name in names if values[name] > limit] or names[:1]
    return [
        Figure(f"{work}, {name.upper().replace('|', ' ')}", unit, values[name], at_most=limit)
        for name in shown
    ]


def _check_covered(client: Client, workloads: list[Workload]) -> None:
    table: Any = client.call("COMMAND")
    rows = [row for command in table for row in (command, *command[9])]
    writes = {row[0] for row in rows if "write" in row[2]}
    if missing := writes - {workload.command for workload in workloads} - set(EXEMPT):
        raise RuntimeError(f"every_write.txt has no workload for {', '.join(sorted(missing))}")


def _payloads(client: Client) -> dict[str, str]:
    """The words of workloads that are not plain text, quoted for an inline request."""

    def bulk(*words: str) -> bytes:
        client.socket.sendall(encode(*words))
        return client.input.read(int(client.input.readline()[1:]) + 2)[:-2]

    client.call("HSET", "k", "f", "v")
    client.call("FUNCTION", "LOAD", LIBRARY)
    payloads = {
        "key_dump": bulk("DUMP", "k"),
        "library": LIBRARY.encode(),
        "library_dump": bulk("FUNCTION", "DUMP"),
    }
    return {name: '"' + "".join(f"\\x{b:02x}" for b in it) + '"' for name, it in payloads.items()}


def _measure(bench: Bench, workload: Workload, words: dict[str, str]) -> list[float]:
    """The growth in CPU, the slowest read, and the CPU of the long run."""
    rounds = bench.scaled(ROUNDS) // (10 if workload.is_slow else 1)
    with bench.causeway(2) as group:
        runs = []
        for count in (rounds // 10, rounds, rounds // 10):
            _write_apart(group, workload, words, count)
            runs.append(_heal(group))
            if len({str(server.client.call("MESH", "DIGEST")) for server in group.servers}) != 1:
                raise RuntimeError(f"the masters differ after {workload.round}")
    (before, _), (cpu_s, read_ms), (after, _) = runs
    return [cpu_s / mean([before, after]), read_ms, cpu_s]


def _write_apart(group: Causeway, workload: Workload, words: dict[str, str], rounds: int) -> None:
    _send(group.first.client, ["FLUSHALL", workload.setup.format(side="both")])
    group.settle()
    group.first.client.call("MESH", "PAUSE")
    for start in range(1, rounds + 1, TURN):
        turn = range(start, min(start + TURN, rounds + 1))
        for side, server in zip("ab", group.servers, strict=True):
            _send(server.client, [workload.round.format(n=n, side=side, **words) for n in turn])


def _send(client: Client, lines: list[str]) -> None:
    """An error reply fails the run."""
    client.socket.sendall("; ".join([*lines, "PING", ""]).replace("; ", "\r\n").encode())
    replies = b"\r\n"
    while not replies.endswith(b"+PONG\r\n"):
        received = client.socket.recv(1 << 20)
        replies += received
        if not received or b"\r\n-" in replies:
            error = replies.partition(b"\r\n-")[2][:200]
            raise RuntimeError(f"{lines[-1][:100]} failed: {error!r}")


def _heal(group: Causeway) -> tuple[float, float]:
    """The CPU of both masters until all is merged and compacted, and the slowest read."""
    reader, is_healed = Client(group.first.port), Event()

    def slowest_read_ms() -> float:
        slowest = 0.0
        while not is_healed.wait(0.005):
            started = time.monotonic()
            reader.call("GET", "unrelated")
            slowest = max(slowest, time.monotonic() - started)
        return slowest * 1000

    with ThreadPoolExecutor(1) as pool, reader.socket:
        reads, before = pool.submit(slowest_read_ms), group.cpu_seconds()
        try:
            group.first.client.call("MESH", "RESUME")
            group.settle()
        finally:
            is_healed.set()
        return group.cpu_seconds() - before, reads.result()
