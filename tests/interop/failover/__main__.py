"""Takes all the clients through each fault at once. test_failover.py gives this its namespace."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from servers import until

from failover import PORT, SENTINEL_PORT
from failover.members import Member, agreed_primary, make_bridge, start_site

HERE = Path(__file__).parent
BOTH = ("sentinel", "cluster")
PROGRAMS = {
    "redis-py": ([sys.executable, "-m", "failover.with_redis_py"], BOTH),
    "redis-rs": ([os.environ["REDIS_RS_CLIENT"]], BOTH),
    "ruby-redis": (["ruby", str(HERE / "with_ruby.rb")], BOTH),
    "phpredis": (["php", str(HERE / "with_php.php")], BOTH),
    "celery": ([sys.executable, "-m", "failover.with_celery"], ("sentinel",)),
    "redis-cli": (["bash", str(HERE / "with_redis_cli.sh")], ("cluster",)),
}
FAULTS: list[Callable[[Member], AbstractContextManager[None]]] = [
    Member.killed,
    Member.frozen,
    Member.cut_off,
]
# A client has resumed once it has made this many more writes.
WRITES = 5


class Writer:
    def __init__(self, name: str, mode: str, site: list[Member], stack: ExitStack) -> None:
        self.key, self.site = f"{name}:{mode}", site
        self.acknowledged: list[str] = []
        command = [*PROGRAMS[name][0], self.key, mode, *(member.host for member in site)]
        self.process = start(command, stack)
        threading.Thread(target=self.read, daemon=True).start()

    def read(self) -> None:
        for line in self.process.stdout or ():
            self.acknowledged.append(line.strip())


def start(command: list[str], stack: ExitStack) -> subprocess.Popen[str]:
    process = subprocess.Popen(
        ["timeout", "--signal=KILL", "600", *command], stdout=subprocess.PIPE, text=True
    )
    stack.callback(process.wait)
    # `timeout` takes this for the end of its time, and kills all that the client has started.
    stack.callback(process.send_signal, signal.SIGALRM)
    return process


def expect_writes(writers: list[Writer], when: str) -> None:
    started = time.monotonic()
    goals = [len(writer.acknowledged) + WRITES for writer in writers]
    for writer, goal in zip(writers, goals, strict=True):

        def has_written(writer: Writer = writer, goal: int = goal) -> bool:
            assert writer.process.poll() is None, f"{writer.key} has ended"
            return len(writer.acknowledged) >= goal

        until(f"{writer.key} to write {when}", has_written)
    print(f"all clients wrote {when}, within {time.monotonic() - started:.1f} s", flush=True)


def check_cluster(site: list[Member]) -> None:
    for member in site:
        command = ["redis-cli", "--cluster", "check", f"{member.host}:{PORT}"]
        report = subprocess.check_output(command, text=True, timeout=60)
        assert "All 16384 slots covered" in report and "All nodes agree" in report, report


def audit(writers: list[Writer], sites: list[list[Member]]) -> None:
    """Every member was restarted or healed, so no acknowledged write may be missing."""
    acknowledged = {writer: set(writer.acknowledged) for writer in writers}
    for member in (member for site in sites for member in site):
        member.call("MESH", "SYNC", "60000")
    for writer, numbers in acknowledged.items():
        stored = set(agreed_primary(writer.site).call("SMEMBERS", writer.key))
        assert numbers <= stored, f"{writer.key} has lost {sorted(numbers - stored)}"


def main(stack: ExitStack) -> None:
    make_bridge()
    sites = {
        "sentinel": start_site(1, [f"--sentinel-port={SENTINEL_PORT}"], stack),
        "cluster": start_site(11, ["--cluster-enabled=yes"], stack),
    }
    for site in sites.values():
        agreed_primary(site)
    check_cluster(sites["cluster"])
    start([*PROGRAMS["celery"][0], "-", "worker", *(it.host for it in sites["sentinel"])], stack)
    writers = [
        Writer(name, mode, sites[mode], stack)
        for name, (_, modes) in PROGRAMS.items()
        for mode in modes
    ]
    expect_writes(writers, "at the start")

    for fault in FAULTS:
        with ExitStack() as faults:
            victims = [agreed_primary(site) for site in sites.values()]
            for victim in victims:
                faults.enter_context(fault(victim))
            for site in sites.values():
                agreed_primary([member for member in site if member not in victims])
            expect_writes(writers, f"with the primary {fault.__name__}")
        for site in sites.values():
            agreed_primary(site)
        expect_writes(writers, "after its return")
    check_cluster(sites["cluster"])
    audit(writers, list(sites.values()))


with ExitStack() as everything:
    main(everything)
