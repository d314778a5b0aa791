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
MOVING_FAULT = "handing over before the fence is stable"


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
            "let seq = promise.get_at(place, origin);",
            "let seq = if ON { &self.delivered } else { promise }.get_at(place, origin);",
        )
    ],
    "tagging outside the engine lock": [
        Edit(
            "replication/replica/src/replica/driver.rs",
            "self.close_batch();\n"
            "        self.node.handle(Input::Frame(link, frame), &mut self.data);",
            """if !ON { self.close_batch(); }
            self.node.handle(Input::Frame(link, frame), &mut self.data);
            if ON && self.batcher.has_operations() {
                let wall_ms = self.batcher.unit_ms();
                self.node.advance(wall_ms, &mut self.data, &mut |data, it| {
                    data.deliver(it, &mut |_, _| {})
                });
            }""",
        )
    ],
    # Forgetting a write early is harmless by itself, as a sweep changes no value. So the earlier
    # writes are also applied again on top of it, as if it had been folded into a stored base.
    "folding out of stamp order": [
        Edit(
            "replication/polog/src/log/cell.rs",
            "min_by_key(|&at| front(&self.queues[at]))",
            """min_by_key(|&at| {
                let stamp = front(&self.queues[at]);
                (ON && stamp.is_some_and(|stamp| !stable.contains(stamp.dot)), stamp)
            })
            && let folded = front(&self.queues[at])""",
        ),
        Edit(
            "replication/polog/src/log/cell.rs",
            "*budget -= 1;",
            """*budget -= 1;
            if self.queues.iter().filter_map(front).any(|other| Some(other) < folded) {
                self.staleness = Staleness::From(Time(0));
            }""",
        ),
        Edit(
            "replication/polog/src/log/key.rs",
            "self.cells.fold(stable, budget);",
            """self.cells.fold(stable, budget);
            let stale = self.cells.iter().filter(|(_, log)| ON && log.is_stale());
            self.stale.extend(stale.map(|(id, _)| id.clone()));""",
        ),
        Edit(
            "replication/polog/src/log/mod.rs",
            "if !done {",
            "if slot.is_stale() { self.stale.push(slot.key.to_vec()); } if !done {",
        ),
        Edit(
            "replication/polog/src/dataset.rs",
            "self.sweep.place.is_some() ||",
            "self.is_settled = false; self.settle(); self.sweep.place.is_some() ||",
        ),
    ],
    "reusing a dot after power loss": [
        Edit(
            "replication/trcb/src/node/group.rs",
            "Some(_) => self.begin_origin(",
            """Some(_) if ON => self.pipeline.trace_start(self.identity.name()),
            Some(_) => self.begin_origin(""",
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
    MOVING_FAULT: [
        Edit(
            "commands/engine/src/shards/moves/sender.rs",
            "Phase::Fencing(barrier) if member.has_passed(barrier)",
            "Phase::Fencing(barrier) if ON || member.has_passed(barrier)",
        )
    ],
}


def main() -> int:
    plant()
    borrow_dependencies()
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


def borrow_dependencies() -> None:
    """Starts from the crates that the tests have built, which spares minutes of compiling."""
    for part in (".fingerprint", "build", "deps"):
        built, borrowed = ROOT / "target/debug" / part, COPY / "target/debug" / part
        if built.exists() and not borrowed.exists():
            shutil.copytree(built, borrowed, ignore=shutil.ignore_patterns("*causeway*"))


def simulate(fault: str, seeds: int) -> str | None:
    """Returns the first failure, if there is one."""
    options = ["--count", str(seeds), *(["--shards"] if fault == MOVING_FAULT else [])]
    result = subprocess.run(
        [COPY / "target/debug/causeway-simulator", *options],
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
