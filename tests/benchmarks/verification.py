"""What a background check costs."""

import time

from figure import Figure
from load import KEYS, fill
from servers import Bench, Group

IDLE_S = 5
POLL_S = 0.25
LONGEST_CHECK_S = 600


def one_check(bench: Bench) -> list[Figure]:
    """One check of three idle members, less what they use in that time without one."""
    with bench.causeway(3) as group:
        _set_interval(group, 0)
        fill(group.first, bench.scaled(KEYS))
        group.settle()
        start = _totals(group)
        for _ in range(int(IDLE_S / POLL_S)):
            _checks(group)
            time.sleep(POLL_S)
        idle_s, idle_cpu_s, idle_bytes = _since(start, group)

        checks = _checks(group)
        _set_interval(group, 1000)
        time.sleep(1)
        start = _totals(group)
        while _checks(group) == checks:
            if time.monotonic() - start[0] > LONGEST_CHECK_S:
                raise RuntimeError(f"no check ends within {LONGEST_CHECK_S} s")
            time.sleep(POLL_S)
        check_s, cpu_s, sent_bytes = _since(start, group)
    cpu_percent = 100 * (cpu_s / check_s - idle_cpu_s / idle_s) / 3
    link_bytes = (sent_bytes / check_s - idle_bytes / idle_s) / 3
    return [
        Figure("Background check, duration", "s", check_s),
        Figure("Background check, CPU per member", "% of a core", cpu_percent, at_most=2),
        Figure("Background check, added to an idle link", "B/s", link_bytes, at_most=500),
    ]


def _set_interval(group: Group, interval_ms: int) -> None:
    for server in group.servers:
        server.client.call("CONFIG", "SET", "mesh-verify-interval", interval_ms)


def _checks(group: Group) -> int:
    return group.first.number("mesh", "mesh_checks")


def _totals(group: Group) -> list[float]:
    return [time.monotonic(), group.cpu_seconds(), group.sent_bytes()]


def _since(start: list[float], group: Group) -> list[float]:
    return [now - then for now, then in zip(_totals(group), start, strict=True)]
