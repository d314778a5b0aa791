"""Starts a group and runs redis-py's tests on one member. `run` prepares all that this needs."""

import os
import subprocess
import sys

from loopback import bring_up
from servers import start_group

FILES = [
    f"tests/{folder}test_{name}.py"
    for folder in ("", "test_asyncio/")
    for name in ("json", "bloom")
]
# These use cuckoo filters, top-k or t-digests, which Causeway lacks.
ABSENT = ["test_cf_", "topk", "tdigest", "test_create", "test_bf_reserve", "test_bf_false"]


def main() -> int:
    bring_up()
    chosen = ["-k", " and ".join(f"not {name}" for name in ABSENT), *FILES]
    pytest = [sys.executable, "-m", "pytest", "-q", "-rfEs", "-p", "no:cacheprovider", *chosen]
    statuses = []
    with start_group("--loglevel", "warning") as group:
        url = f"redis://127.0.0.1:{group.ports[1]}/0"
        for protocol in (2, 3):
            options = [f"--redis-url={url}", f"--redis-mod-url={url}", f"--protocol={protocol}"]
            run = [*pytest, *options, *sys.argv[1:]]
            statuses.append(subprocess.call(run, env=os.environ | {"PYTHONPATH": ""}))
        if len(group.digests()) != 1:
            sys.exit("the members differ")
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
