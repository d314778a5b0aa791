"""What must hold once the faults are over. Each check returns a line that says what it covered."""

import json
import re
import subprocess
from functools import partial
from pathlib import Path

from clients import REGISTERS, Client
from cluster import Cluster, Failure, Member, until

# The answers of a member that is starting: to a command, and to a transaction.
EXPECTED_REFUSALS = ("LOADING", "EXECABORT")


def equal_data(cluster: Cluster) -> str:
    cluster.wait_linked()
    cluster.sync()
    cluster.wait_everywhere("polog_entries", 0)
    registers = [f"register:{number}" for number in range(REGISTERS)]
    for read in (["MESH", "DIGEST"], ["MGET", *registers]):
        answers = {member.name: str(member.call(*read)) for member in cluster.members}
        require(len(set(answers.values())) == 1, f"the members differ: {answers}")
    return f"{len(cluster.members)} members hold equal data and an empty POLog"


def every_write_counted(members: list[Member], clients: list[Client]) -> str:
    ledgers = [client.ledger for client in clients]
    added = {element for ledger in ledgers for element in ledger.added}
    maybe_added = {element for ledger in ledgers for element in ledger.maybe_added}
    removed = {element for ledger in ledgers for element in ledger.removed}
    maybe_removed = {element for ledger in ledgers for element in ledger.maybe_removed}
    for member in members:
        ever, live = (set(member.call("SMEMBERS", key)) for key in ("added", "live"))
        wrong = {
            "acknowledged adds are lost": added - ever,
            "elements were refused or never sent": (ever - added - maybe_added) | (live - ever),
            "removed elements are back": live & removed,
            "elements vanished": ever - live - removed - maybe_removed,
        }
        for fault, elements in wrong.items():
            require(not elements, f"{member.name}: {len(elements)} {fault}: {sorted(elements)[:5]}")
        count = int(member.call("GET", "count"))
        require(count == len(ever), f"{member.name}: {len(ever)} increments add up to {count}")
    return (
        f"{len(added)} acknowledged transactions and {len(removed)} removals count once each;"
        f" {len(maybe_added) + len(maybe_removed)} more got no reply"
    )


def every_client_served(clients: list[Client]) -> str:
    for client in clients:
        require(client.has_finished, f"client {client.name} broke down")
        require(bool(client.ledger.added), f"client {client.name} was never served")
        for refusal in client.refusals:
            require(refusal.startswith(EXPECTED_REFUSALS), f"{client.name} was told: {refusal}")
    return f"{len(clients)} clients were served"


def causal_history(binary: str, records: Path, clients: list[Client]) -> str:
    path = records / "history.jsonl"
    with path.open("w") as file:
        file.writelines(json.dumps(event) + "\n" for client in clients for event in client.history)
    return check(binary, "history", [path])


def causal_traces(binary: str, records: Path) -> str:
    return check(binary, "trace", sorted(records.glob("*/trace.jsonl")))


def no_peer_without_secret(cluster: Cluster) -> str:
    """The members dial the stranger too, as it answers to the name on their peer list."""
    stranger = cluster.add(cluster.members[0].name, has_secret=False)
    log = stranger.home / "server.log"
    for refusal in ("cannot link to", "refused a peer at"):
        pattern = re.compile(f"{refusal} .*beyond loopback need mesh-secret")
        until(f"the stranger logs {refusal!r}", partial(is_logged, log, pattern))
    cluster.discard(stranger)
    return "a node without the secret neither dials nor accepts a peer beyond loopback"


def is_logged(log: Path, pattern: re.Pattern[str]) -> bool:
    return pattern.search(log.read_text()) is not None


def check(binary: str, kind: str, paths: list[Path]) -> str:
    outcome = subprocess.run(
        [binary, "check", kind, *paths], capture_output=True, text=True, check=False
    )
    report = (outcome.stdout + outcome.stderr).strip()
    require(outcome.returncode == 0, report)
    return report


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise Failure(fault)
