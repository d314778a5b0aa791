"""One program per job queue, each run with the arguments `work` or `produce FIRST END`.

PORT names the master to use, or else SENTINELS lists the ports at which to ask for it. A job writes
its number, with its worker's process ID, to the file JOB_LOG, so the record of what ran does not
depend on the servers under test.
"""

import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

PORT = int(os.environ.get("PORT", "0"))
SENTINELS = [("127.0.0.1", int(port)) for port in os.environ.get("SENTINELS", "").split()]
MASTER_NAME = "mymaster"


def connect(module: ModuleType, **options: Any) -> Any:
    """`module` is redis or redis.asyncio."""
    if SENTINELS:
        return module.Sentinel(SENTINELS).master_for(MASTER_NAME, **options)
    return module.Redis(host="127.0.0.1", port=PORT, **options)


def record(job: int) -> None:
    with open(os.environ["JOB_LOG"], "a") as log:
        log.write(f"{job} {os.getpid()}\n")


def main(work: Callable[[], object], produce: Callable[[range], object]) -> None:
    if sys.argv[1] == "work":
        work()
    else:
        produce(range(int(sys.argv[2]), int(sys.argv[3])))
