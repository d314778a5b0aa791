"""The faults. Each lasts for its `with` block, and is undone at the end of it."""

import random
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from clients import Clients
from cluster import Cluster, Member, docker, until
from network import delaying, dropping

HOUR_MS = 3_600_000

Fault = Callable[[], AbstractContextManager[str]]


class Faults:
    def __init__(self, cluster: Cluster, clients: Clients, seed: int) -> None:
        self.cluster = cluster
        self.clients = clients
        self.random = random.Random(seed)

    def every_kind(self) -> list[Fault]:
        kinds: list[Fault] = [
            *(self.halves, self.one_way, self.bridge, self.loss, self.delay, self.freeze),
            *(self.kill, self.kill_all, self.kill_in_partition, self.skew, self.join_and_leave),
        ]
        return self.random.sample(kinds, len(kinds))

    @contextmanager
    def halves(self) -> Iterator[str]:
        members = self.shuffled()
        with cut(members[:2], members[2:]):
            yield f"{names(members[:2])} cannot reach {names(members[2:])}"

    @contextmanager
    def one_way(self) -> Iterator[str]:
        deaf, *others = self.shuffled()
        senders = others[: self.random.randint(2, len(others))]
        with dropping(deaf, senders):
            yield f"{deaf.name} cannot hear {names(senders)}, who hear it"

    @contextmanager
    def bridge(self) -> Iterator[str]:
        bridge, *others = self.shuffled()
        with cut(others[:2], others[2:]):
            yield f"only {bridge.name} joins {names(others[:2])} to {names(others[2:])}"

    @contextmanager
    def loss(self) -> Iterator[str]:
        percent = self.random.randint(15, 35)
        with ExitStack() as stack:
            for member in self.cluster.members:
                stack.enter_context(dropping(member, self.peers_of(member), percent))
            yield f"{percent}% of the packets between members are lost"

    @contextmanager
    def delay(self) -> Iterator[str]:
        slow, most_ms = self.shuffled()[:2], self.random.randint(100, 600)
        with ExitStack() as stack:
            for member in slow:
                stack.enter_context(delaying(member, self.peers_of(member)[:3], most_ms))
            yield f"most links from {names(slow)} take up to {most_ms} ms"

    @contextmanager
    def freeze(self) -> Iterator[str]:
        frozen = self.shuffled()[: self.random.randint(1, 2)]
        containers = [member.container for member in frozen]
        docker("kill", "--signal", "STOP", *containers)
        yield f"frozen: {names(frozen)}"
        docker("kill", "--signal", "CONT", *containers)

    def kill(self) -> AbstractContextManager[str]:
        return self.outage(self.shuffled()[: self.random.randint(1, 3)])

    @contextmanager
    def kill_all(self) -> Iterator[str]:
        with self.outage(self.shuffled()) as description:
            pass
        yield description

    @contextmanager
    def kill_in_partition(self) -> Iterator[str]:
        """The victim dies with writes that only one other member has."""
        victim, witness, *others = self.shuffled()
        with ExitStack() as stack:
            for member in others:
                stack.enter_context(dropping(member, [victim, witness]))
            yield f"{names([victim, witness])} go unheard, then kill -9 of {victim.name}"
            self.cluster.kill(victim)
        self.cluster.start(victim)

    @contextmanager
    def skew(self) -> Iterator[str]:
        """The offsets stay for the faults that follow."""
        ahead, behind = self.shuffled()[:2]
        for member, offset_ms in ((ahead, HOUR_MS), (behind, -HOUR_MS)):
            self.cluster.stop(member)
            member.clock_offset_ms = offset_ms
            self.cluster.start(member)
        yield f"the clock of {ahead.name} is an hour ahead, that of {behind.name} an hour behind"

    @contextmanager
    def join_and_leave(self) -> Iterator[str]:
        leaver, contact = self.shuffled()[:2]
        joiner = self.cluster.add(contact.name)
        self.clients.start_on(joiner)
        self.clients.stop_on(leaver)
        leaver.call("MESH", "LEAVE")
        self.cluster.discard(leaver)
        until(f"{joiner.name} serves", lambda: joiner.call("EXISTS", "count") == 1)
        yield f"{joiner.name} joins through {contact.name} while {leaver.name} leaves"

    @contextmanager
    def outage(self, victims: list[Member]) -> Iterator[str]:
        self.cluster.kill(*victims)
        yield f"kill -9 of {names(victims)}"
        for victim in victims:
            self.cluster.start(victim)

    def shuffled(self) -> list[Member]:
        return self.random.sample(self.cluster.members, len(self.cluster.members))

    def peers_of(self, member: Member) -> list[Member]:
        return [other for other in self.shuffled() if other is not member]


@contextmanager
def cut(one_side: list[Member], other_side: list[Member]) -> Iterator[None]:
    with ExitStack() as stack:
        for near, far in ((one_side, other_side), (other_side, one_side)):
            for member in near:
                stack.enter_context(dropping(member, far))
        yield


def names(members: list[Member]) -> str:
    return " ".join(sorted(member.name for member in members))
