"""Faults on the packets between members, made inside each container's network namespace."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cluster import Failure, Member


@contextmanager
def dropping(receiver: Member, senders: list[Member], percent: int = 100) -> Iterator[None]:
    """Makes `receiver` lose packets from `senders`, who are told nothing."""
    addresses = ", ".join(str(sender.address) for sender in senders)
    chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
    rules = f"""table ip faults {{
        chain input {{
            type filter hook input priority 0
            ip saddr {{ {addresses} }} {chance} counter drop
        }}
    }}"""
    nft = [*inside(receiver), "nft"]
    subprocess.run([*nft, "--file", "-"], input=rules, text=True, check=True)
    yield
    if "packets 0 " in subprocess.check_output([*nft, "list table ip faults"], text=True):
        raise Failure(f"the fault had no effect: {receiver.name} dropped no packet")
    subprocess.run([*nft, "delete table ip faults"], check=True)


@contextmanager
def delaying(sender: Member, receivers: list[Member], most_ms: int) -> Iterator[None]:
    """Holds back each packet to `receivers` for between half of `most_ms` and all of it."""
    program = [sys.executable, str(Path(__file__).with_name("delay.py")), str(most_ms)]
    command = [*inside(sender), *program, *(str(receiver.address) for receiver in receivers)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as delayer:
        yield
        delayed, _ = delayer.communicate()
    if delayer.returncode != 0 or int(delayed) == 0:
        raise Failure(f"the fault had no effect: no packet of {sender.name} was delayed")


def inside(member: Member) -> list[str]:
    return ["nsenter", "--target", str(member.pid), "--net"]
