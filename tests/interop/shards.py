"""Starts the shards of a cluster on loopback, and kills and restarts their members."""

import os
import subprocess
import tempfile
from binascii import crc_hqx
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from contents import pairs
from resp import Client, Word
from servers import free_ports, until, wait_until_serving


def slot_of(key: str) -> int:
    """The key must have no hash tag."""
    return crc_hqx(key.encode("latin-1"), 0) % 16384


def call(port: int, *words: Word) -> Any:
    with Client(port) as client:
        return client.call(*words)


class Cluster:
    def __init__(self, directory: Path, take_ports: Callable[[int], list[int]]) -> None:
        self.directory = directory
        self.take_ports = take_ports
        self.ports: dict[str, list[int]] = {}
        self.commands: dict[int, list[str]] = {}
        self.processes: dict[int, subprocess.Popen[bytes]] = {}

    @property
    def first(self) -> int:
        return next(iter(self.ports.values()))[0]

    def add(self, shard: str, members: int, *flags: str) -> None:
        """Starts a shard. `{n}` in a flag stands for the member's number."""
        joining = ["--shard-peer", f"127.0.0.1:{self.first}"] if self.ports else []
        ports = self.ports[shard] = self.take_ports(members)
        for number, port in enumerate(ports):
            self.commands[port] = [
                *(os.environ["CAUSEWAY"], "--name", f"{shard}{number}", "--port", str(port)),
                *("--bind", "127.0.0.1", "--dir", str(self.directory / str(port))),
                *("--cluster-enabled", "yes", "--shard", shard, *joining),
                *(f"--peer=127.0.0.1:{peer}" for peer in ports),
                *(flag.format(n=number) for flag in flags),
            ]
            self.start(port)
        for port in ports:
            wait_until_serving(port)

    def start(self, port: int) -> None:
        self.processes[port] = subprocess.Popen(self.commands[port])

    def kill(self, port: int) -> None:
        process = self.processes.pop(port)
        process.kill()
        process.wait()

    def shards(self, port: int) -> dict[str, dict[str, Any]]:
        return {row["name"]: row for row in map(pairs, call(port, "SHARD", "LIST"))}

    def settle(self) -> None:
        """Waits until every member that runs has the same view of every shard."""

        def view(port: int) -> object:
            rows = self.shards(port)
            is_whole = rows.keys() == self.ports.keys() and not call(port, "SHARD", "MOVES")
            is_whole = is_whole and all(row["answers"] and row["primary"] for row in rows.values())
            return str([row["slots"] for row in rows.values()]) if is_whole else None

        def agree() -> bool:
            views = {view(port) for port in self.processes}
            return len(views) == 1 and None not in views

        for port in self.processes:
            wait_until_serving(port)
        until("the shards to agree", agree)

    def primary(self, shard: str) -> int:
        """Returns the port of the primary in the site of the shard's first member."""
        return int(self.shards(self.ports[shard][0])[shard]["primary"].rsplit(":")[1])

    def command(self, *words: str) -> list[str]:
        return [os.environ["CAUSEWAY"], *words, "--port", str(self.first)]

    def run(self, *words: str) -> str:
        output = subprocess.check_output(self.command(*words), text=True, timeout=300)
        self.settle()
        return output


@contextmanager
def start_cluster(
    shards: str, members: int, *flags: str, take_ports: Callable[[int], list[int]] = free_ports
) -> Iterator[Cluster]:
    """Each letter names a shard. The first has every slot."""
    with tempfile.TemporaryDirectory() as directory:
        cluster = Cluster(Path(directory), take_ports)
        try:
            for shard in shards:
                cluster.add(shard, members, *flags)
            cluster.settle()
            yield cluster
        finally:
            for port in list(cluster.processes):
                cluster.kill(port)
