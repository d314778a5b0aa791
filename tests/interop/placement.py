"""The two ways in which docs/coordination.md lets the workers of one application share a group."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from redis import Redis, Sentinel
from servers import OK, Group, free_ports, start_group, start_server, until, wait_until_serving

PLACES = ["every_master", "primary"]
MASTER_NAME = "mymaster"


@dataclass
class Placement:
    group: Group
    # The member that each worker uses.
    ports: list[int]
    # With these, the workers are not told that member, and ask for it.
    sentinels: list[int]

    def clients(self) -> list[Redis]:
        if not self.sentinels:
            return [Redis("127.0.0.1", port) for port in self.ports]
        sentinel = Sentinel([("127.0.0.1", port) for port in self.sentinels])
        return [sentinel.master_for(MASTER_NAME) for _ in self.ports]


@contextmanager
def placed(place: str, keys: str) -> Iterator[Placement]:
    """Only workers on every master get `keys` as coordinate-keys. The members must end equal."""
    with on_primary() if place == "primary" else on_every_master(keys) as placement:
        yield placement
        until("the members to hold equal data", lambda: len(placement.group.digests()) == 1)


@contextmanager
def on_every_master(keys: str) -> Iterator[Placement]:
    with start_group() as group:
        setting = ("MESH", "CONFIG", "SET", "coordinate-keys", keys)
        until("the group to take the setting", lambda: group.call(0, *setting) == OK)
        group.sync()
        yield Placement(group, group.ports, [])


@contextmanager
def on_primary() -> Iterator[Placement]:
    """The lead is in another site, which is the harder case: blocking pops are then forwarded."""
    ports = free_ports(6)
    group, sentinels = Group(ports[:3]), ports[3:]
    peers = ",".join(f"127.0.0.1:{port}" for port in group.ports)
    with ExitStack() as stack:
        for n, site in enumerate(["east", "west", "west"]):
            flags = ["--name", "abc"[n], "--site", site, "--sentinel-port", str(sentinels[n])]
            command = [os.environ["CAUSEWAY"], "--peer", peers, *flags]
            stack.enter_context(start_server(command, group.ports[n]))
        for port in group.ports:
            wait_until_serving(port)

        def view_of(member: int) -> tuple[str, str]:
            with Redis("127.0.0.1", group.ports[member]) as client:
                info = client.info("mesh")
            return info["coordinate_lead"], info["mesh_primary"]

        settled = [{("a", "b")}, {("a", "c")}]
        until("a to lead, and b and c to agree", lambda: {view_of(1), view_of(2)} in settled)
        primary = group.ports["abc".index(view_of(1)[1])]
        yield Placement(group, [primary] * 3, sentinels[1:])
