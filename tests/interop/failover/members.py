"""Members in network namespaces of their own, on a bridge in the namespace of this process."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from resp import Client
from servers import until

from failover import PORT

# This block is reserved for tests of networks.
SUBNET = "198.18.0"


def ip(words: str, inside: int | None = None) -> None:
    enter = ["nsenter", "--target", str(inside), "--net"] if inside else []
    subprocess.run([*enter, "ip", *words.split()], check=True)


def make_bridge() -> None:
    links = subprocess.check_output(["ip", "-brief", "link"], text=True).splitlines()
    assert all("DOWN" in link for link in links), "this needs a new network namespace"
    ip("link set lo up")
    ip("link add bridge0 up type bridge")
    ip(f"address add {SUBNET}.254/24 dev bridge0")


class Member:
    def __init__(self, number: int, flags: list[str], stack: ExitStack) -> None:
        self.host, self.link = f"{SUBNET}.{number}", f"member{number}"
        # The namespace must outlive a killed server, so another process holds it.
        hold = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
        holder = subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert stack.enter_context(holder).stdout and holder.stdout and holder.stdout.readline()
        ip(f"link add {self.link} up master bridge0 type veth peer name eth0 netns {holder.pid}")
        ip(f"address add {self.host}/24 dev eth0", inside=holder.pid)
        ip("link set eth0 up", inside=holder.pid)
        ip("link set lo up", inside=holder.pid)
        directory = stack.enter_context(tempfile.TemporaryDirectory())
        self.command = ["nsenter", "--target", str(holder.pid), "--net", os.environ["CAUSEWAY"]]
        self.command += ["--name", self.host, "--bind", self.host, "--dir", directory, *flags]
        self.start()
        stack.callback(self.kill)

    def start(self) -> None:
        command = [*self.command, "--stop-with-stdin"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE)

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()

    def call(self, *words: str) -> Any:
        with Client(PORT, self.host) as client:
            return client.call(*words)

    def primary(self) -> str:
        """Returns the host that this member names, or nothing until it has caught up."""
        try:
            with Client(PORT, self.host, timeout_s=5) as client:
                info = client.info("mesh")
        except OSError:
            return ""
        return info["mesh_primary"] if info["mesh_caught_up"] == "1" else ""

    @contextmanager
    def killed(self) -> Iterator[None]:
        self.kill()
        yield
        self.start()

    @contextmanager
    def frozen(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGSTOP)
        yield
        self.process.send_signal(signal.SIGCONT)

    @contextmanager
    def cut_off(self) -> Iterator[None]:
        """Drops all its packets, to peers and to clients, and tells neither end."""
        ip(f"link set {self.link} nomaster")
        yield
        ip(f"link set {self.link} master bridge0")


def start_site(first: int, flags: list[str], stack: ExitStack) -> list[Member]:
    numbers = range(first, first + 3)
    peers = [f"--peer={SUBNET}.{number}:{PORT}" for number in numbers]
    common = ["--mesh-secret=secret", "--protected-mode=no", "--mesh-timeout=2000"]
    return [Member(number, [*peers, *common, *flags], stack) for number in numbers]


def agreed_primary(members: list[Member]) -> Member:
    """Waits until these members all name one of themselves."""
    found: list[Member] = []

    def agree() -> bool:
        named = {member.primary() for member in members}
        found.extend(member for member in members if named == {member.host})
        return bool(found)

    until("the members to agree on a primary", agree)
    return found[0]
