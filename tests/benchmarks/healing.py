"""How long two masters take to merge what each wrote during a partition."""

import time
from statistics import mean

from figure import Figure
from load import VALUE, benchmark_together
from servers import Bench, medians

# {side} differs between the masters.
WORKLOADS = {
    "distinct keys": f"SET {{side}}:__rand_int__ {VALUE.decode()}",
    "the same keys": f"SET key:__rand_int__ {VALUE.decode()}",
    "one counter": "INCR counter",
    "one list": f"RPUSH list {VALUE.decode()}",
    "one list by LPUSH": f"LPUSH list {VALUE.decode()}",
}


def after_a_partition(bench: Bench) -> list[Figure]:
    writes, figures = bench.scaled(1_000_000), []
    for name, command in WORKLOADS.items():
        rounds = [_round(bench, command, writes) for _ in range(bench.rounds)]
        healing, over_writing, over_a_tenth = medians(rounds)
        figures += [
            Figure(f"Healing {name}", "s", healing),
            Figure(f"Healing {name}, over the time to write", "x", over_writing, at_most=1),
            Figure(f"Healing {name}, 1M over 100k writes", "x", over_a_tenth, at_most=12),
        ]
    return figures


def _round(bench: Bench, command: str, writes: int) -> list[float]:
    """A short run catches one moment of a machine's drifting speed, so four surround a long one."""
    before = [_heal(bench, command, writes // 10)[1] for _ in range(2)]
    writing, healing = _heal(bench, command, writes)
    after = [_heal(bench, command, writes // 10)[1] for _ in range(2)]
    return [healing, healing / writing, healing / mean(before + after)]


def _heal(bench: Bench, command: str, writes: int) -> list[float]:
    """The seconds that the writes took, and then until each master had applied the other's."""
    with bench.causeway(2) as group:
        group.first.client.call("MESH", "PAUSE")
        loads = [(server, command.format(side=server.port).split()) for server in group.servers]
        started = time.monotonic()
        benchmark_together(loads, 2 * writes, 16, keys=writes)
        written = time.monotonic()
        group.first.client.call("MESH", "RESUME")
        group.sync()
        healed = time.monotonic()
        if len({str(server.client.call("MESH", "DIGEST")) for server in group.servers}) != 1:
            raise RuntimeError(f"the masters differ after {command}")
    return [written - started, healed - written]
