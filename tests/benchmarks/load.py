"""The load: redis-benchmark on a core of its own, and exact fills of the keyspace."""

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

from resp import encode
from servers import Server

LOAD_CORE = max(os.sched_getaffinity(0))

KEYS = 1_000_000
VALUE = b"v" * 64
CLIENTS = 50
LONGEST_RUN_S = 600


def benchmark(
    server: Server,
    work: list[str],
    requests: int,
    pipeline: int,
    keys: int = KEYS,
    clients: int = CLIENTS,
) -> str:
    """`work` is `-t TEST` or a command. An error reply fails the run. Returns the report."""
    options = {
        "-p": server.port,
        "-n": requests,
        "-P": pipeline,
        "-r": keys,
        "-c": clients,
        "-d": len(VALUE),
    }
    flags = [str(word) for option in options.items() for word in option]
    command = ["redis-benchmark", "-h", "127.0.0.1", *flags, *work]
    run = subprocess.run(
        command, capture_output=True, text=True, timeout=LONGEST_RUN_S, check=False
    )
    if run.returncode != 0:
        raise RuntimeError(f"{' '.join(command)}: {run.stderr.strip()}")
    return run.stdout


def benchmark_together(
    loads: list[tuple[Server, list[str]]], requests: int, pipeline: int, keys: int = KEYS
) -> None:
    """Shares the requests and the clients among the servers."""
    share, clients = requests // len(loads), round(CLIENTS / len(loads))
    with ThreadPoolExecutor(len(loads)) as pool:
        runs = [
            pool.submit(benchmark, server, work, share, pipeline, keys, clients)
            for server, work in loads
        ]
    for run in runs:
        run.result()


def latency_ms(report: str, percentile: float) -> float:
    """From the first line of redis-benchmark's distribution that reaches `percentile`."""
    lines = re.findall(r"([\d.]+)% <= ([\d.]+) milliseconds", report)
    return next(float(ms) for share, ms in lines if float(share) >= percentile)


def key(number: int) -> bytes:
    """16 bytes, as redis-benchmark spells them."""
    return b"key:%012d" % number


SET = encode("SET", key(0), VALUE)


def fill(server: Server, count: int, template: bytes = SET) -> None:
    """Sends `template` once for each key, in place of key 0."""
    before, after = template.split(key(0))
    step = min(1000, 1 + (1 << 18) // len(template))
    batches = (range(start, min(start + step, count)) for start in range(0, count, step))
    server.client.pipe(b"".join(before + key(n) + after for n in batch) for batch in batches)
