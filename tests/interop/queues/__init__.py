"""One module per job queue, each run as `python -m queues.NAME (work | produce FIRST END)`.

PORT names the master to use. A job writes its number, with that port, to the file JOB_LOG, so the
record of what ran does not depend on the servers under test.
"""

import os
import sys
from collections.abc import Callable

PORT = int(os.environ["PORT"])


def record(job: int) -> None:
    with open(os.environ["JOB_LOG"], "a") as log:
        log.write(f"{job} {PORT}\n")


def main(work: Callable[[], object], produce: Callable[[range], object]) -> None:
    if sys.argv[1] == "work":
        work()
    else:
        produce(range(int(sys.argv[2]), int(sys.argv[3])))
