"""Runs redis-py's cluster tests on three shards. `run` prepares all that this needs."""

import os
import subprocess
import sys
from itertools import count, islice

from loopback import bring_up
from shards import start_cluster

FILES = [
    f"tests/{folder}test_{name}.py"
    for folder in ("", "test_asyncio/")
    for name in ("cluster", "cluster_transaction", "pubsub", "scripting", "lock")
]
MARKS = "not onlynoncluster and not redismod and not ssl and not cp_integration"
# This one administers a Redis Cluster, with DELSLOTS and ADDSLOTS.
LEFT_OUT = "test_not_require_full_coverage_cluster_down_error"
# Some tests expect the members on this port and those that follow it.
FIRST_PORT = 16379


def main() -> int:
    bring_up()
    chosen = ["-m", MARKS, "-k", f"not {LEFT_OUT}", *FILES]
    pytest = [sys.executable, "-m", "pytest", "-q", "-rfE", "-p", "no:cacheprovider", *chosen]
    ports = count(FIRST_PORT)
    with start_cluster(
        "abc", 2, "--loglevel", "warning", take_ports=lambda size: list(islice(ports, size))
    ) as cluster:
        cluster.run("rebalance")
        run = [*pytest, f"--redis-url=redis://127.0.0.1:{cluster.first}/0", *sys.argv[1:]]
        return subprocess.call(run, env=os.environ | {"PYTHONPATH": ""})


if __name__ == "__main__":
    sys.exit(main())
