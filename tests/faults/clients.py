"""Clients that record what they asked and what they were told."""

import random
import threading
from collections import Counter
from dataclasses import dataclass, field

import resp
from cluster import Member

REGISTERS = 8
MAX_REQUESTS = 2_000_000
PAUSE_S = 0.004
TIMEOUT_S = 2


@dataclass
class Ledger:
    """Elements by what became of them. A write that got no reply may or may not have happened."""

    added: set[str] = field(default_factory=set)
    maybe_added: set[str] = field(default_factory=set)
    removed: set[str] = field(default_factory=set)
    maybe_removed: set[str] = field(default_factory=set)


class Client(threading.Thread):
    """Works on one member, and comes back as a new session whenever its connection fails."""

    def __init__(self, member: Member, name: str, seed: float) -> None:
        super().__init__(name=name, daemon=True)
        self.member = member
        self.random = random.Random(seed)
        self.must_stop = threading.Event()
        self.has_finished = False
        self.sessions = 0
        self.requests = 0
        self.removable: list[str] = []
        self.history: list[dict[str, object]] = []
        self.ledger = Ledger()
        self.refusals: Counter[str] = Counter()

    def run(self) -> None:
        while self.goes_on(0.1):
            self.sessions += 1
            try:
                with self.member.connect(TIMEOUT_S) as connection:
                    self.work(connection)
            except OSError:
                continue
            except resp.Refused as refusal:
                self.refusals[str(refusal)] += 1
        self.has_finished = True

    def goes_on(self, pause_s: float) -> bool:
        self.requests += 1
        return not self.must_stop.wait(pause_s) and self.requests < MAX_REQUESTS

    def work(self, connection: resp.Client) -> None:
        # A restart can give one member the address that another had.
        if connection.call("CONFIG", "GET", "name")[1] != self.member.name:
            return
        steps = [self.read, self.read, self.read, self.write, self.add, self.add, self.remove]
        while self.goes_on(PAUSE_S):
            self.random.choice(steps)(connection)

    def read(self, connection: resp.Client) -> None:
        key = self.any_register()
        self.history.append(self.event("read", key, connection.call("GET", key)))

    def write(self, connection: resp.Client) -> None:
        key, value = self.any_register(), self.unique()
        event = self.event("write", key, value)
        try:
            connection.call("SET", key, value)
        except OSError:
            self.history.append(event | {"unknown": True})
            raise
        self.history.append(event)

    def add(self, connection: resp.Client) -> None:
        """One transaction, so the counter must equal the size of the set even without a reply."""
        element = self.unique()
        writes = [("INCR", "count"), ("SADD", "added", element), ("SADD", "live", element)]
        try:
            connection.call_together(("MULTI",), *writes, ("EXEC",))
        except OSError:
            self.ledger.maybe_added.add(element)
            raise
        self.ledger.added.add(element)
        self.removable.append(element)

    def remove(self, connection: resp.Client) -> None:
        if not self.removable:
            return
        element = self.removable.pop(self.random.randrange(len(self.removable)))
        try:
            connection.call("SREM", "live", element)
        except OSError:
            self.ledger.maybe_removed.add(element)
            raise
        self.ledger.removed.add(element)

    def any_register(self) -> str:
        return f"register:{self.random.randrange(REGISTERS)}"

    def unique(self) -> str:
        return f"{self.name}-{self.requests}"

    def event(self, op: str, key: str, value: str | None) -> dict[str, object]:
        return {"client": f"{self.name}/{self.sessions}", "op": op, "key": key, "value": value}


class Clients:
    """Two for each member that there has ever been."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.all: list[Client] = []

    def start_on(self, member: Member) -> None:
        for letter in "ab":
            self.all.append(Client(member, member.name + letter, self.random.random()))
            self.all[-1].start()

    def stop_on(self, *members: Member) -> None:
        for client in self.all:
            if client.member in members:
                client.must_stop.set()
                client.join()
