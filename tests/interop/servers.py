"""Starts a group of three, or one Redis, on loopback."""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from resp import Client, Reply

OK = Reply("+", "OK")


@dataclass
class Group:
    ports: list[int]

    def call(self, member: int, *words: str) -> Reply:
        with Client(self.ports[member]) as client:
            return client.call_typed(*words)

    def sync(self) -> None:
        """Returns once every member has all that any had."""
        for member in range(len(self.ports)):
            assert self.call(member, "MESH", "SYNC", "30000") == OK

    def digests(self) -> set[Reply]:
        self.sync()
        return {self.call(member, "MESH", "DIGEST") for member in range(len(self.ports))}


@contextmanager
def start_group(*flags: str) -> Iterator[Group]:
    group = Group(free_ports(3))
    peers = [word for port in group.ports for word in ("--peer", f"127.0.0.1:{port}")]
    with ExitStack() as stack:
        for name, port in zip("abc", group.ports, strict=True):
            command = [os.environ["CAUSEWAY"], "--name", name, *peers, *flags]
            stack.enter_context(start_server(command, port))
        for port in group.ports:
            wait_until_serving(port)
        until(
            "the members to meet",
            lambda: all(
                "mesh_connected:2" in group.call(n, "INFO", "mesh").value for n in range(3)
            ),
        )
        yield group


@contextmanager
def start_redis() -> Iterator[int]:
    [port] = free_ports(1)
    with start_server(["redis-server", "--save", ""], port):
        wait_until_serving(port)
        yield port


@contextmanager
def start_server(command: Sequence[str], port: int) -> Iterator[None]:
    with tempfile.TemporaryDirectory() as directory:
        place = ["--bind", "127.0.0.1", "--port", str(port), "--dir", directory]
        with running([*command, *place], LC_ALL="C"):
            yield


@contextmanager
def running(command: Sequence[str], **variables: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, env=os.environ | variables) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until_serving(port: int) -> None:
    def serves() -> bool:
        try:
            with Client(port) as client:
                return client.call_typed("DBSIZE").marker == ":"
        except OSError:
            return False

    until(f"port {port} to serve data", serves)


def until(what: str, condition: Callable[[], object], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.02)


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [listener.getsockname()[1] for listener in listeners]
