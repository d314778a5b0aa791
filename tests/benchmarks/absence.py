"""Peak resident memory while a member is absent, against twice maxmemory.

On its own:
    PYTHONPATH=tests/support python3 tests/benchmarks/absence.py BINARY [MAXMEMORY_MB [WORKLOAD...]]
"""

import signal
import sys
from collections.abc import Callable
from itertools import count, product
from pathlib import Path

from figure import Figure
from resp import Word, encode
from servers import Bench, Server, until

MB = 1_000_000
LEAST_BOUND_MB = 128
PIPELINE = 200
# A run offers this many times the bound, and each command counts as at least so many bytes.
OFFERED_BOUNDS = 3
LEAST_COMMAND_BYTES = 200

Workload = Callable[[int], list[Word]]
WORKLOADS: dict[str, Workload] = {
    "tombstones": lambda n: ["DEL", f"key:{n - 1}"] if n % 2 else ["SET", f"key:{n}", "v"],
    "small evictions": lambda n: ["SET", f"key:{n}", "v" * 16],
    "large evictions": lambda n: ["SET", f"key:{n}", "v" * 1000],
    "expiring keys": lambda n: ["SET", f"key:{n}", "v" * 1000, "PX", 100],
    "big hashes": lambda n: ["HSET", f"hash:{n // 50_000}", n, "v" * 100],
    "PUBLISH": lambda _: ["PUBLISH", "news", "v" * 1000],
}


def with_a_member_absent(
    bench: Bench, maxmemory_mb: int = 64, names: tuple[str, ...] = ()
) -> list[Figure]:
    """64 MB is the hardest setting: it leaves the least room beside the data."""
    bound_mb, figures = max(2 * maxmemory_mb, LEAST_BOUND_MB), []
    for name, logged, is_cut_off in product(names or WORKLOADS, (True, False), (False, True)):
        with bench.causeway(3, logged) as group:
            for server in group.servers:
                _wait_for_votes(server)
                limit = ["maxmemory", str(maxmemory_mb * MB), "maxmemory-policy", "allkeys-lru"]
                server.client.call("CONFIG", "SET", *limit)
            if is_cut_off:
                group.first.client.call("MESH", "PAUSE")
            else:
                # A frozen member keeps its links, so it is the last to be noticed.
                group.servers[2].process.send_signal(signal.SIGSTOP)
            taken, refusal = _write(group.first, WORKLOADS[name], OFFERED_BOUNDS * bound_mb * MB)
            if refusal and not (is_cut_off and "mesh-memory-limit" in refusal):
                raise RuntimeError(f"{name}: {refusal}")
            peak_mb = max(server.peak_bytes() for server in group.servers) / MB
        side = "cut off" if is_cut_off else "in the majority"
        work = f"Peak memory {side}, {name}, {'with' if logged else 'no'} log ({taken:,} writes)"
        figures.append(Figure(work, "MB", peak_mb, at_most=bound_mb))
        print(f"{work}: {peak_mb:.0f} MB ({figures[-1].target})", flush=True)
    return figures


def _wait_for_votes(server: Server) -> None:
    """A member counts towards a majority only once it has its vote, a moment after it joins."""
    until("all may vote", lambda: "voter=no" not in str(server.client.call("MESH", "STATUS")))


def _write(server: Server, workload: Workload, offered_bytes: int) -> tuple[int, str | None]:
    """Returns how many writes were taken, and the refusal that ended them, if one did."""
    numbers, taken = count(), 0
    while offered_bytes > 0:
        requests = [encode(*workload(next(numbers))) for _ in range(PIPELINE)]
        offered_bytes -= sum(max(len(request), LEAST_COMMAND_BYTES) for request in requests)
        server.client.socket.sendall(b"".join(requests))
        replies = [server.client.input.readline() for _ in requests]
        for reply in replies:
            if not reply or reply.startswith(b"-"):
                return taken, reply.decode().strip() or "the server closed the connection"
            taken += 1
    return taken, None


def main(binary: str, maxmemory_mb: str = "64", *names: str) -> int:
    figures = with_a_member_absent(Bench(Path(binary), 1, 1), int(maxmemory_mb), names)
    return 0 if all(figure.is_met for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
