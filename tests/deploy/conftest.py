import os
import subprocess
from types import SimpleNamespace

import pytest
from programs import CAUSEWAY, PATIENCE_S, free_ports, ready, sync, until

collect_ignore = [] if os.environ.get("CAUSEWAY_LONG") == "1" else ["test_from_source.py"]


def pytest_report_collectionfinish():
    return [f"left out without CAUSEWAY_LONG=1: {name}" for name in collect_ignore]


@pytest.fixture
def start(tmp_path):
    """Starts a program in a scratch directory. It ends with the test."""
    processes = []

    def start(*command, **options):
        processes.append(subprocess.Popen(map(str, command), cwd=tmp_path, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.terminate()
    for process in processes:
        process.wait(PATIENCE_S)


@pytest.fixture
def start_group(start):
    """Starts members with these names, and waits until they have formed a group."""

    def start_group(*names, flags_of=lambda name: []):
        ports = free_ports(len(names))
        peers = ",".join(f"127.0.0.1:{port}" for port in ports)
        members = []
        for name, port, http_port in zip(names, ports, free_ports(len(names)), strict=True):
            flags = ["--name", name, "--port", port, "--http-port", http_port, "--peer", peers]
            command = [CAUSEWAY, *flags, *flags_of(name), "--dir", port]
            member = SimpleNamespace(port=port, http_port=http_port, command=command)
            member.process = start(*command)
            members.append(member)
        for member in members:
            member.redis = ready(member.port)
        clients = [member.redis for member in members]
        until(
            "all are linked",
            lambda: all(c.info("mesh")["mesh_connected"] == len(names) - 1 for c in clients),
        )
        sync(*clients)
        return members

    return start_group


@pytest.fixture
def check_cluster(start):
    """Checks that a binary runs `causeway cluster` from outside the checkout."""

    def check_cluster(binary):
        ports = free_ports(3)
        start(binary, "cluster", "--port", ports[0])
        a, b, c = map(ready, ports)
        assert a.set("greeting", "hello")
        until("the write spreads", lambda: b.get("greeting") == c.get("greeting") == "hello")

    return check_cluster
