"""Starts programs on loopback, and waits for what they should do."""

import os
import random
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import redis

ROOT = Path(__file__).parents[2]
CAUSEWAY = os.environ["CAUSEWAY"]
PATIENCE_S = 90

# Below the ports that the kernel gives out, so that one stays free until its program binds it.
_candidates = iter(range(random.randrange(9000, 11000), 12000))


def free_ports(count):
    """Consecutive ports."""
    ports = []
    while len(ports) < count:
        try:
            with socket.create_server(("127.0.0.1", next(_candidates))) as probe:
                ports.append(probe.getsockname()[1])
        except OSError:
            ports.clear()
    return ports


def until(what, condition):
    """Returns the first true result. A connection that fails counts as not yet."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(OSError, redis.ConnectionError):
            if result := condition():
                return result
        time.sleep(0.05)
    raise AssertionError(f"not within {PATIENCE_S} s: {what}")


def client(port, **options):
    """It sends no greeting, which twemproxy would refuse, and hides no error by retrying."""
    options |= {"protocol": 2, "driver_info": None, "retry": None, "socket_timeout": PATIENCE_S}
    return redis.Redis("127.0.0.1", port, decode_responses=True, **options)


def ready(port, **options):
    connection = client(port, **options)
    until(f"port {port} serves data", lambda: connection.exists("-") == 0)
    return connection


def output(*command, timeout_s=PATIENCE_S, **options):
    """Runs a command that must succeed."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words, capture_output=True, text=True, timeout=timeout_s, check=False, **options
    )
    assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
    return done.stdout


def sync(*members):
    for member in members:
        member.execute_command("MESH", "SYNC", PATIENCE_S * 1000)
