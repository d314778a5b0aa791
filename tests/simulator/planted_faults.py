#!/usr/bin/env python3
"""Shows that the simulator can fail: plants faults in a copy of the source and expects each found.

All faults go into one build, each behind the PLANTED variable.
"""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COPY = ROOT / "target" / "planted"
MOST_SEEDS = 2000


@dataclass
class Edit:
    """Replaces `old` in the file with `new`, in which ON says whether the fault is active."""

    path: str
    old: str
    new: str


FAULTS = {
    "delivering early": [
        Edit(
            "replication/trcb/src/graph/mod.rs",
            "self.inbox.insert(message, &self.delivered)",
            """let mut claimed = self.delivered.clone();
            if ON { claimed.merge(&message.context); }
            self.inbox.insert(message, &claimed)""",
        )
    ],
    "stabilizing early": [
        Edit(
            "replication/trcb/src/graph/mod.rs",
            "promises.min()",
            "(if ON { promises.max() } else { promises.min() })",
        )
    ],
    "tagging outside the engine lock": [
        Edit(
            "commands/src/replica/driver.rs",
            "self.node_mut().receive(link, frame);",
            """if ON {
                self.node.receive(link, frame);
                let wall_ms = self.unit_ms;
                self.node.advance(wall_ms, &mut |data, it| data.deliver(it, &mut |_, _| {}));
            } else {
                self.node_mut().receive(link, frame);
            }""",
        )
    ],
    # Forgetting a write early is harmless by itself, as a sweep changes no value. So the earlier
    # writes are also applied again on top of it, as if it had been folded into a stored base.
    "folding out of stamp order": [
        Edit(
            "replication/polog/src/log/cell.rs",
            "min_by_key(|&at| self.queues[at][0].stamp)",
            """min_by_key(|&at| {
                let stamp = self.queues[at][0].stamp;
                (ON && !stable.contains(stamp.dot), stamp)
            })""",
        ),
        Edit(
            "replication/polog/src/log/cell.rs",
            "*budget -= 1;",
            """*budget -= 1;
            if self.writes().any(|other| other.stamp < write.stamp) {
                self.staleness = Staleness::From(Time(0));
            }""",
        ),
        Edit(
            "replication/polog/src/log/key.rs",
            "self.cells.update(id.cell(), |log| log.fold(stable, budget));",
            """self.cells.update(id.cell(), |log| log.fold(stable, budget));
            if self.cells.update(id.cell(), |log| log.is_stale()) { self.stale.push(id); }""",
        ),
        Edit(
            "replication/polog/src/log/mod.rs",
            "if !done {",
            "if slot.is_stale() { self.stale.push(slot.key.to_vec()); } if !done {",
        ),
        Edit(
            "replication/polog/src/dataset.rs",
            "self.sweep.place.is_some() ||",
            "self.settle(); self.sweep.place.is_some() ||",
        ),
    ],
    "reusing a dot after power loss": [
        Edit(
            "replication/trcb/src/node/log.rs",
            "self.begin_origin(|successor| Control::Start { successor, former });",
            """if ON {
                self.trace_start();
            } else {
                self.begin_origin(|successor| Control::Start { successor, former });
            }""",
        )
    ],
    "dropping a delete's stamp too soon": [
        Edit(
            "replication/polog/src/log/mod.rs",
            "let (slot, existed) = Slot::first(action, op);",
            """let (slot, existed) = Slot::first(action, op);
            if action == Action::Delete(Reach::Earlier) && ON { return existed; }""",
        )
    ],
}


def main() -> int:
    plant()
    subprocess.run(["cargo", "build", "--quiet", "-p", "causeway-simulator"], cwd=COPY, check=True)
    if control := simulate("", 20):
        sys.exit(f"the copy fails with no fault active: {control}")
    missed = 0
    for name in FAULTS:
        verdict = simulate(name, MOST_SEEDS)
        print(f"{name}: {verdict or 'MISSED'}", flush=True)
        missed += verdict is None
    print(f"{len(FAULTS) - missed} passed, {missed} failed")
    return 1 if missed else 0


def plant() -> None:
    for part in ("commands", "replication", "src", "tests"):
        shutil.rmtree(COPY / part, ignore_errors=True)
        shutil.copytree(ROOT / part, COPY / part, ignore=shutil.ignore_patterns("target", "fuzz"))
    for part in ("Cargo.toml", "Cargo.lock"):
        shutil.copy(ROOT / part, COPY / part)
    for name, edits in FAULTS.items():
        is_on = f'std::env::var("PLANTED").is_ok_and(|name| name == "{name}")'
        for edit in edits:
            source = (COPY / edit.path).read_text()
            if source.count(edit.old) != 1:
                sys.exit(f"{name}: {edit.path} no longer has exactly one `{edit.old}`")
            (COPY / edit.path).write_text(source.replace(edit.old, edit.new.replace("ON", is_on)))


def simulate(fault: str, seeds: int) -> str | None:
    """Returns the first failure, if there is one."""
    result = subprocess.run(
        [COPY / "target/debug/causeway-simulator", "--count", str(seeds)],
        env=os.environ | {"PLANTED": fault},
        capture_output=True,
        text=True,
        check=False,
    )
    if result.returncode == 0:
        return None
    if not result.stdout.startswith("seed "):
        sys.exit(f"the simulator broke: {result.stderr}")
    return result.stdout.splitlines()[0][:160]


if __name__ == "__main__":
    sys.exit(main())
