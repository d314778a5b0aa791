"""Runs clients on five members through every kind of fault, and judges what they recorded.

The seed fixes the order of the faults and their victims, though not the timing.
"""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import verdict
from clients import Clients
from cluster import Cluster, Failure, until
from faults import Faults
from resp import Refused

# Some faults end before the members give their links up, at five seconds, and some after.
FAULT_S = (3.0, 8.0)


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/faults/run", description=__doc__)
    parser.add_argument("--image", required=True, help=argparse.SUPPRESS)
    parser.add_argument("--binary", required=True, help=argparse.SUPPRESS)
    parser.add_argument("--seconds", type=int, default=0, help="repeat the faults for this long")
    parser.add_argument("--seed", type=int, default=random.randrange(1 << 32))
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    records = Path(tempfile.mkdtemp(prefix="causeway-faults-"))
    print(f"seed {options.seed}; histories, traces and logs go to {records}", flush=True)
    clients = Clients(options.seed)
    with Cluster(options.image, records) as cluster:
        failed = judge(
            lambda: torment(cluster, clients, options.seed, options.seconds),
            lambda: verdict.every_client_served(clients.all),
            lambda: verdict.equal_data(cluster),
            lambda: verdict.every_write_counted(cluster.members, clients.all),
            lambda: verdict.causal_history(options.binary, records, clients.all),
            lambda: verdict.causal_traces(options.binary, records),
            lambda: verdict.no_peer_without_secret(cluster),
        )
    if not failed:
        shutil.rmtree(records)
    return 1 if failed else 0


def torment(cluster: Cluster, clients: Clients, seed: int, seconds: int) -> str:
    cluster.found()
    for member in cluster.members:
        clients.start_on(member)
    faults = Faults(cluster, clients, seed)
    start, count = time.monotonic(), 0
    try:
        while count == 0 or time.monotonic() - start < seconds:
            for fault in faults.every_kind():
                with fault() as description:
                    print(f"{time.monotonic() - start:5.0f} s  {description}", flush=True)
                    time.sleep(faults.random.uniform(*FAULT_S))
                count += 1
                # The next fault meets members that are linked again, but still catching up.
                cluster.wait_linked()
                until("all serve", lambda: all(m.call("DBSIZE") > 0 for m in cluster.members))
    finally:
        clients.stop_on(*cluster.members)
    return f"the group came together again after each of {count} faults"


def judge(*checks: Callable[[], str]) -> int:
    """Runs every check, since the later ones help to explain an earlier failure."""
    failed = 0
    for check in checks:
        try:
            print(f"ok    {check()}", flush=True)
        except (Failure, OSError, Refused) as failure:
            print(f"FAIL  {failure}", flush=True)
            failed += 1
    print(f"{len(checks) - failed} passed, {failed} failed")
    return failed


if __name__ == "__main__":
    sys.exit(main())
