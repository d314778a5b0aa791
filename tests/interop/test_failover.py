import os
import subprocess
import sys


def test_every_client_resumes_after_each_fault() -> None:
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    subprocess.run(["unshare", "--net", *as_root, sys.executable, "-m", "failover"], check=True)
