"""Servers on loopback, all pinned to one core: Causeway's masters, or Redis and its replicas."""

import os
import runpy
import socket
import statistics
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from resp import PATIENCE_S, Client

SERVER_CORE = min(os.sched_getaffinity(0))
# The servers to compare with, and the functions of the interoperability tests that provide them.
PEERS = {"Redis 7.0": "redis_7", "Redis 8.2": "redis_8", "Valkey 9.1": "valkey_9"}

# Causeway's figure, and each peer's.
Comparison = tuple[float, dict[str, float]]


@cache
def program_of(provider: str) -> list[str]:
    servers = runpy.run_path(str(Path(__file__).resolve().parents[1] / "interop/servers.py"))
    return list(servers[provider]())


def comparison(figures: Sequence[float]) -> Comparison:
    """The figures are in the order of `Bench.contenders`."""
    return figures[0], dict(zip(PEERS, figures[1:], strict=True))


def until(what: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(ConnectionRefusedError):
            if condition():
                return
        time.sleep(0.02)
    raise RuntimeError(f"not within {PATIENCE_S} s: {what}")


@dataclass
class Server:
    port: int
    process: subprocess.Popen[bytes]

    @cached_property
    def client(self) -> Client:
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.process.args!r} ended with {self.process.returncode}")
        return Client(self.port)

    def number(self, section: str, field: str) -> int:
        return int(self.client.info(section)[field])

    def cpu_seconds(self) -> float:
        """User and system time of all threads, and of the children that have ended."""
        process_clock = (~self.process.pid << 3) | 2  # what clock_getcpuclockid(3) returns
        children = self._proc("stat").rpartition(")")[2].split()[13:15]
        return time.clock_gettime(process_clock) + sum(map(int, children)) / os.sysconf(
            "SC_CLK_TCK"
        )

    def resident_bytes(self) -> int:
        return int(self._proc("statm").split()[1]) * os.sysconf("SC_PAGESIZE")

    def peak_bytes(self) -> int:
        return int(self._proc("status").partition("VmHWM:")[2].split()[0]) * 1024

    def _proc(self, name: str) -> str:
        return Path(f"/proc/{self.process.pid}/{name}").read_text()


@dataclass
class Group(ABC):
    servers: list[Server]

    @property
    def first(self) -> Server:
        return self.servers[0]

    @property
    @abstractmethod
    def masters(self) -> list[Server]:
        """The servers that take writes."""

    @abstractmethod
    def is_formed(self) -> bool: ...

    @abstractmethod
    def settle(self) -> None:
        """Waits until every write is applied, and compacted, everywhere."""

    @abstractmethod
    def sent_bytes(self) -> int:
        """All that the servers have sent each other."""

    def cpu_seconds(self) -> float:
        return sum(server.cpu_seconds() for server in self.servers)


class Causeway(Group):
    @property
    def masters(self) -> list[Server]:
        return self.servers

    def is_formed(self) -> bool:
        return all(
            server.number("mesh", "mesh_connected") == len(self.servers) - 1
            and server.number("mesh", "mesh_members") == len(self.servers)
            and server.number("persistence", "loading") == 0
            for server in self.servers
        )

    def sync(self) -> None:
        for server in self.servers:
            server.client.call("MESH", "SYNC", PATIENCE_S * 1000)

    def settle(self) -> None:
        self.sync()
        until(
            "empty POLogs", lambda: not any(s.number("mesh", "polog_entries") for s in self.servers)
        )

    def sent_bytes(self) -> int:
        return sum(server.number("mesh", "mesh_sent_bytes") for server in self.servers)


class Redis(Group):
    @property
    def masters(self) -> list[Server]:
        return self.servers[:1]

    def is_formed(self) -> bool:
        links = [server.client.info("replication") for server in self.servers]
        return all(link.get("master_link_status", "up") == "up" for link in links)

    def settle(self) -> None:
        end = self._offset(self.first)
        until("replicas catch up", lambda: all(self._offset(s) >= end for s in self.servers))

    def sent_bytes(self) -> int:
        return self._offset(self.first) * (len(self.servers) - 1)

    @staticmethod
    def _offset(server: Server) -> int:
        return server.number("replication", "master_repl_offset")


@dataclass(frozen=True)
class Bench:
    binary: Path
    rounds: int
    scale: float

    def scaled(self, count: int) -> int:
        return max(1000, round(count * self.scale))

    def compare(
        self, measure: Callable[[Group], list[float]], size: int = 1, logged: bool = False
    ) -> list[Comparison]:
        """Takes turns on fresh servers. Returns the medians of each number measured."""

        def run(start: AbstractContextManager[Group]) -> list[float]:
            with start as group:
                return measure(group)

        rounds = [list(map(run, self.contenders(size, logged))) for _ in range(self.rounds)]
        by_server = [medians(list(runs)) for runs in zip(*rounds, strict=True)]
        return [comparison(figures) for figures in zip(*by_server, strict=True)]

    def contenders(self, size: int, logged: bool = False) -> list[AbstractContextManager[Group]]:
        """Causeway and then each peer, ready to be started."""
        peers = (self.redis(size, logged, program_of(provider)) for provider in PEERS.values())
        return [self.causeway(size, logged), *peers]

    @contextmanager
    def causeway(
        self, size: int, logged: bool = False, sentinels: bool = False, flags: Sequence[str] = ()
    ) -> Iterator[Causeway]:
        free = _free_ports(2 * size)
        ports = free[:size]
        peers = [f"--peer=127.0.0.1:{port}" for port in ports if size > 1]
        commands = [[str(self.binary), "--name", f"n{port}", *peers, *flags] for port in ports]
        for command, port in zip(commands, free[size:], strict=True):
            command += ["--sentinel-port", str(port)] if sentinels else []
        with _started(commands, ports, logged) as servers:
            group = Causeway(servers)
            until("the group forms", group.is_formed)
            yield group

    @contextmanager
    def redis(
        self, size: int, logged: bool = False, program: Sequence[str] = ("redis-server",)
    ) -> Iterator[Redis]:
        ports = _free_ports(size)
        primary = [*program, "--save", "", "--repl-diskless-sync", "no"]
        replica = [*primary, "--replicaof", "127.0.0.1", str(ports[0])]
        with _started([primary] + [replica] * (size - 1), ports, logged) as servers:
            group = Redis(servers)
            until("the replicas connect", group.is_formed)
            yield group


def medians(rounds: list[list[float]]) -> list[float]:
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


@contextmanager
def _started(commands: list[list[str]], ports: list[int], logged: bool) -> Iterator[list[Server]]:
    with ExitStack() as stack:
        servers = []
        for command, port in zip(commands, ports, strict=True):
            directory = stack.enter_context(tempfile.TemporaryDirectory())
            log = stack.enter_context(Path(directory, "output").open("wb"))
            flags = ["--bind", "127.0.0.1", "--port", str(port), "--dir", directory]
            flags += ["--appendonly", "yes" if logged else "no", "--appendfsync", "everysec"]
            pinned = ["taskset", "-c", str(SERVER_CORE), *command, *flags]
            process = stack.enter_context(subprocess.Popen(pinned, stdout=log, stderr=log))
            stack.callback(process.kill)
            servers.append(Server(port, process))
            until("the server listens", lambda: bool(servers[-1].client))
        yield servers


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [held.getsockname()[1] for held in sockets]
