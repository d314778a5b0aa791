"""How long a client that follows Sentinel goes without a reply when its primary changes."""

import signal
import time
from collections.abc import Callable
from contextlib import suppress

from figure import Figure
from resp import Client, Refused
from servers import Bench, Server, medians, until

CLIENT_TIMEOUT_S = 0.1
RETRY_PAUSE_S = 0.005
WRITES_BEFORE = 2000
LONGEST_S = 60
MESH_TIMEOUT_MS = 5000

Fault = Callable[[Server, int], object]


def _ask(port: int, *words: str) -> list[str]:
    with Client(port, timeout_s=CLIENT_TIMEOUT_S) as sentinel:
        reply: list[str] = sentinel.call("SENTINEL", *words, "mymaster")
        return reply


# Each is given the primary and another member's Sentinel port. The number is the target for the
# time until another member is named.
FAULTS: dict[str, tuple[Fault, int | None]] = {
    "kill -9": (lambda primary, _: primary.process.kill(), 1000),
    "a freeze": (lambda primary, _: primary.process.send_signal(signal.SIGSTOP), MESH_TIMEOUT_MS),
    "SENTINEL FAILOVER": (lambda _, port: _ask(port, "FAILOVER"), None),
    "SIGTERM": (lambda primary, _: primary.process.terminate(), None),
}


def gaps(bench: Bench) -> list[Figure]:
    figures = []
    for name, (fault, target_ms) in FAULTS.items():
        [gap_ms] = medians([[_round(bench, fault, is_writing=True)] for _ in range(bench.rounds)])
        figures.append(Figure(f"Failover after {name}, a client's gap", "ms", gap_ms))
        if target_ms:
            rounds = [[_round(bench, fault, is_writing=False)] for _ in range(bench.rounds)]
            work = f"Failover after {name}, until all name another"
            figures.append(Figure(work, "ms", medians(rounds)[0], at_most=target_ms))
    return figures


def _round(bench: Bench, fault: Fault, is_writing: bool) -> float:
    """Returns the milliseconds from the fault to a write on the next primary, or to its naming."""
    with bench.causeway(3, logged=True, sentinels=True) as group:
        sentinels = {
            server.port: int(server.client.call("CONFIG", "GET", "sentinel-port")[1])
            for server in group.servers
        }
        until(
            "all catch up", lambda: all(s.number("mesh", "mesh_caught_up") for s in group.servers)
        )
        until("all name one primary", lambda: len(_named(list(sentinels.values()))) == 1)
        [old] = _named(list(sentinels.values()))
        primary = next(server for server in group.servers if server.port == old)
        others = [sentinel for port, sentinel in sentinels.items() if port != old]
        with Client(old, timeout_s=CLIENT_TIMEOUT_S) as client:
            for _ in range(WRITES_BEFORE):
                client.call("INCR", "n")
            last_reply = time.monotonic()
            fault(primary, others[0])
            deadline = last_reply + LONGEST_S
            with suppress(OSError):
                while is_writing and time.monotonic() < deadline:
                    client.call("INCR", "n")
                    last_reply = time.monotonic()
        while time.monotonic() < deadline:
            if _writes_elsewhere(old, others[0]) if is_writing else old not in _named(others):
                return 1000 * (time.monotonic() - last_reply)
            time.sleep(RETRY_PAUSE_S)
    raise RuntimeError(f"no failover within {LONGEST_S} s")


def _named(sentinels: list[int]) -> set[int]:
    return {int(_ask(port, "GET-MASTER-ADDR-BY-NAME")[1]) for port in sentinels}


def _writes_elsewhere(old: int, sentinel: int) -> bool:
    """Tries whichever member is named, as a client does, even if that is the one that failed."""
    with suppress(OSError, Refused):
        [port] = _named([sentinel])
        with Client(port, timeout_s=CLIENT_TIMEOUT_S) as client:
            client.call("INCR", "n")
        return port != old
    return False
