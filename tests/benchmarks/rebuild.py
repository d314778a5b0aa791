"""The time and the peak memory of `causeway rebuild`, for a history of 1M and of 10M writes."""

import re
import subprocess
import tempfile
import time
from pathlib import Path

import load
from figure import Figure
from servers import Bench, Server, medians

MB = 1_000_000
WRITES = (1_000_000, 10_000_000)
WRITES_PER_KEY = 10
PIPELINE = 16
POLL_S = 0.005
# Ten times the writes may cost this many times as much, and still count as linear.
MOST_GROWTH = 13
WORK = (
    ["SET", "string:__rand_int__", load.VALUE.decode()],
    ["INCR", "counter:__rand_int__"],
    ["HSET", "hash:__rand_int__", "field", load.VALUE.decode()],
    ["SADD", "set:__rand_int__", "__rand_int__"],
)
# Without snapshots, a rebuild has to replay every write.
NO_SNAPSHOTS = ("--auto-aof-rewrite-percentage", "0")


def costs(bench: Bench) -> list[Figure]:
    sizes = [bench.scaled(writes) for writes in WRITES]
    small, large = (_measure(bench, writes) for writes in sizes)
    figures = []
    for way in small:
        for at, (what, unit) in enumerate((("time", "s"), ("peak memory", "MB"))):
            work, pair = f"Rebuild {way}, {what}", (small[way][at], large[way][at])
            figures += [
                Figure(f"{work}, {writes:,} writes", unit, cost)
                for writes, cost in zip(sizes, pair, strict=True)
            ]
            growth = pair[1] / pair[0]
            figures.append(Figure(f"{work}, growth", "times", growth, at_most=MOST_GROWTH))
    return figures


def _measure(bench: Bench, writes: int) -> dict[str, list[float]]:
    """Three members write at once, to the same keys. Their number grows with the writes."""
    with bench.causeway(3, logged=True, flags=NO_SNAPSHOTS) as group:
        keys = writes // WRITES_PER_KEY // len(WORK)
        for work in WORK:
            loads = [(server, work) for server in group.servers]
            load.benchmark_together(loads, writes // len(WORK), PIPELINE, keys)
        group.settle()
        ways = {"to the end": [], "without a member": ["--without", f"n{group.servers[1].port}"]}
        return {
            way: medians([_rebuild(bench, group.first, flags) for _ in range(bench.rounds)])
            for way, flags in ways.items()
        }


def _rebuild(bench: Bench, server: Server, flags: list[str]) -> list[float]:
    """Returns the seconds and the megabytes of one run."""
    arguments = Path(f"/proc/{server.process.pid}/cmdline").read_text().split("\0")
    directory = arguments[arguments.index("--dir") + 1]
    with tempfile.TemporaryDirectory() as scratch:
        command = [str(bench.binary), "rebuild", directory, "--out", f"{scratch}/out.rdb", *flags]
        started, peak_kb = time.monotonic(), 0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            # The kernel's own account of a child would include this process's peak.
            while process.poll() is None:
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak_kb = max([peak_kb, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
                time.sleep(POLL_S)
        if process.returncode != 0:
            raise RuntimeError(f"{' '.join(command)} failed")
        return [time.monotonic() - started, peak_kb * 1024 / MB]
