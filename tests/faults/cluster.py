"""Members in containers, on a network of their own that reaches nothing else."""

import os
import secrets
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from resp import Client, Refused

PATIENCE_S = 90
FOUNDERS = 5
# A DNS name with the address of every running container.
EVERYONE = "everyone"


class Failure(Exception):
    """The group has broken a promise."""


def until(what: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    last_error: Exception | None = None
    while time.monotonic() < deadline:
        try:
            if condition():
                return
        except (OSError, Refused) as error:
            last_error = error
        time.sleep(0.1)
    raise Failure(f"not within {PATIENCE_S} s: {what} (last error: {last_error})")


def docker(*args: str) -> str:
    return subprocess.check_output(["docker", *args], text=True, timeout=PATIENCE_S).strip()


@dataclass
class Member:
    name: str
    container: str
    home: Path
    peer: str
    secret: str = ""
    clock_offset_ms: int = 0
    # Both change with each start, and the address is None while there is no container.
    address: str | None = None
    pid: int = 0

    def connect(self, timeout_s: float = PATIENCE_S) -> Client:
        address = self.address
        if address is None:
            raise ConnectionError(f"{self.name} is down")
        return Client(6379, address, timeout_s)

    def call(self, *words: str | int) -> Any:
        with self.connect() as connection:
            return connection.call(*words)

    def mesh_info(self, field: str) -> int:
        with self.connect() as connection:
            return int(connection.info("mesh")[field])


class Cluster:
    def __init__(self, image: str, records: Path) -> None:
        self.image = image
        self.records = records
        self.network = f"causeway-faults-{os.getpid()}"
        self.secret = secrets.token_hex(16)
        self.members: list[Member] = []
        self.ever_named = 0

    def __enter__(self) -> Self:
        docker("network", "create", "--internal", self.network)
        return self

    def __exit__(self, *_: object) -> None:
        for member in self.members:
            self.remove_container(member)
        docker("network", "rm", self.network)

    def found(self) -> None:
        for _ in range(FOUNDERS):
            self.add(EVERYONE)
        self.wait_linked()

    def add(self, peer: str, has_secret: bool = True) -> Member:
        self.ever_named += 1
        name = f"m{self.ever_named}"
        member = Member(name, f"{self.network}-{name}", self.records / name, peer)
        member.secret = self.secret if has_secret else ""
        member.home.mkdir()
        member.home.chmod(0o777)
        self.members.append(member)
        self.start(member)
        return member

    def start(self, member: Member) -> None:
        """Each start is a new container, so a member may come back at another address."""
        options = [
            *("--detach", "--no-healthcheck", "--name", member.container),
            *("--network", self.network),
            *("--network-alias", member.name, "--network-alias", EVERYONE),
            *("--hostname", member.name, "--volume", f"{member.home}:/data"),
            *("--env", f"CAUSEWAY_MESH_SECRET={member.secret}"),
        ]
        flags = [
            *("--name", member.name, "--protected-mode", "no"),
            *("--logfile", "/data/server.log", "--mesh-trace-file", "/data/trace.jsonl"),
            *("--auto-aof-rewrite-min-size", "256kb"),
            f"--debug-clock-offset-ms={member.clock_offset_ms}",
            *("--peer", f"{member.peer}:6379", "--mesh-expect", str(FOUNDERS)),
        ]
        docker("run", *options, self.image, *flags)
        facts = "{{.State.Pid}} {{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
        pid, _, address = docker("inspect", "--format", facts, member.container).partition(" ")
        if not address:
            raise Failure(f"{member.name} ended at once: {docker('logs', member.container)}")
        member.pid, member.address = int(pid), address

    def kill(self, *members: Member) -> None:
        docker("kill", *(member.container for member in members))
        for member in members:
            self.remove_container(member)

    def stop(self, member: Member) -> None:
        docker("stop", "--time", "30", member.container)
        if (status := docker("wait", member.container)) != "0":
            raise Failure(f"{member.name} exited with status {status}")
        self.remove_container(member)

    def discard(self, member: Member) -> None:
        self.remove_container(member)
        self.members.remove(member)

    def remove_container(self, member: Member) -> None:
        member.address = None
        subprocess.run(
            ["docker", "rm", "--force", member.container], capture_output=True, check=False
        )

    def wait_linked(self) -> None:
        self.wait_everywhere("mesh_members", len(self.members))
        self.wait_everywhere("mesh_connected", len(self.members) - 1)

    def wait_everywhere(self, field: str, value: int) -> None:
        until(
            f"{field}:{value} on every member",
            lambda: all(member.mesh_info(field) == value for member in self.members),
        )

    def sync(self) -> None:
        until(
            "every member has applied what the others hold",
            lambda: all(member.call("MESH", "SYNC", 5000) == "OK" for member in self.members),
        )
