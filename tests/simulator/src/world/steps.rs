//! Plays a plan, then ends every fault and expects the group to converge and compact.

use causeway_commands::replica::Replica;
use causeway_commands::table;
use fastrand::Rng;

use super::{Verdict, World};
use crate::node::{Node, name_of};
use crate::plan::{ANCHOR, Loss, Step};
use crate::{data, ledger};

/// Simulated time in which a group without faults must come to rest.
const PATIENCE_MS: u64 = 120_000;

/// A state transfer starts over after a lost or overtaken frame, so a long one needs those to end.
const STORM_MS: u64 = 20_000;

impl World {
    pub fn play(&mut self, steps: &[Step]) -> Verdict {
        self.found()?;
        for &step in steps {
            if self.is_verbose {
                eprintln!("{} ms: {step:?}", self.now_ms);
            }
            self.step(step)?;
        }
        self.recover()
    }

    pub fn found(&mut self) -> Verdict {
        (0..self.founders).try_for_each(|node| self.start(node))?;
        let (size, weather) = (self.founders, self.network.weather);
        self.wait_until("found a group", |world| {
            world.replicas().all(|replica| !replica.is_loading() && replica.members().len() == size)
                && world.nodes[ANCHOR].disk.is_synced()
        })?;
        self.network.weather = weather;
        Ok(())
    }

    pub fn step(&mut self, step: Step) -> Verdict {
        let size = self.nodes.len();
        match step {
            Step::Command { node, seed } => self.command(node, seed)?,
            Step::Deposit(node) => self.deposit(node)?,
            Step::Wait { ms } => self.wait(ms)?,
            Step::Partition { mask, is_mutual } => {
                let is_inside = |node: &usize| mask >> node & 1 == 1;
                for inside in (0..size).filter(is_inside) {
                    for outside in (0..size).filter(|node| !is_inside(node)) {
                        self.network.blocked.insert((outside, inside));
                        self.network.blocked.extend(is_mutual.then_some((inside, outside)));
                    }
                }
            }
            Step::Cut(one, other) => self.network.blocked.extend([(one, other), (other, one)]),
            Step::Heal => self.network.blocked.clear(),
            Step::Skew { node, ms } => self.nodes[node].skew_ms = ms,
            Step::Snapshot(node) => {
                if let Node { engine: Some(engine), disk, setup, .. } = &mut self.nodes[node]
                    && setup.is_logged
                {
                    disk.begin_snapshot(engine.replica_io());
                }
            }
            Step::Backup(node) => self.nodes[node].backup = self.nodes[node].disk.clone(),
            Step::Stop(node, loss) => self.stop(node, loss)?,
            Step::Start(node) => self.start(node)?,
            Step::Leave(node) => {
                self.nodes[node].may_leave = true;
                self.call(node, &[&[b"MESH", b"LEAVE"]])?;
            }
            Step::Forget { node, member } => {
                drop(self.call(node, &[&[b"MESH", b"FORGET", name_of(member).as_bytes()]])?)
            }
        }
        Ok(())
    }

    /// Runs commands on a new connection, and returns the last reply. The connection stays open,
    /// as it may be waiting.
    pub fn call(&mut self, node: usize, commands: &[&[&[u8]]]) -> Verdict<Vec<u8>> {
        let mut reply = Vec::new();
        if self.nodes[node].engine.is_none() {
            return Ok(reply);
        }
        let (mut session, is_verbose) = (self.connect(node), self.is_verbose);
        let host = self.nodes[node].host.clone();
        for words in commands {
            let engine = self.engine(node);
            let before = (engine.changes(), engine.replica().last_dot());
            reply = engine.run(&mut session, words);
            host.finish_migration(engine);
            if before != (engine.changes(), engine.replica().last_dot()) {
                self.writers.extend(table::resolve(words).map(|row| row.full_name.as_str()));
            }
            if is_verbose {
                eprintln!(
                    "    n{node}> {} -> {}",
                    words.join(&b' ').escape_ascii(),
                    reply.escape_ascii()
                );
            }
            if reply.is_empty() {
                break;
            }
        }
        self.examine(node).map(|()| reply)
    }

    fn command(&mut self, node: usize, seed: u64) -> Verdict {
        let wall_ms = self.nodes[node].read_clock(self.now_ms);
        let commands =
            self.workload.clone().commands(&mut Rng::with_seed(seed), wall_ms, &mut |words| {
                let reply = self.call(node, &[words]).unwrap_or_default();
                let payload = reply.splitn(2, |&byte| byte == b'\n').nth(1).unwrap_or_default();
                payload.strip_suffix(b"\r\n").unwrap_or_default().into()
            });
        let commands: Vec<Vec<&[u8]>> =
            commands.iter().map(|words| words.iter().map(Vec::as_slice).collect()).collect();
        self.call(node, &Vec::from_iter(commands.iter().map(Vec::as_slice))).map(drop)
    }

    fn deposit(&mut self, index: usize) -> Verdict {
        let (db, field) = (ledger::DB.to_string(), self.ledger.next_field());
        let increment: &[&[u8]] = &[b"HINCRBY", ledger::KEY.as_bytes(), field.as_bytes(), b"1"];
        if self.call(index, &[&[b"SELECT", db.as_bytes()], increment])? == b":1\r\n"
            && let Node { engine: Some(engine), disk, may_leave, .. } = &mut self.nodes[index]
        {
            disk.write(engine.replica_io());
            self.ledger.record(index, *may_leave);
        }
        self.examine(index)
    }

    fn start(&mut self, index: usize) -> Verdict {
        if self.nodes[index].engine.is_some() {
            return Ok(());
        }
        // A lone founder starts as a plain server does. Those that join are given one address.
        let known = if index < self.founders { self.founders } else { 1 };
        let peers = (0..known).map(name_of).filter(|_| index != ANCHOR || known > 1).collect();
        let node = &mut self.nodes[index];
        node.start(peers, self.now_ms, &mut self.random)
            .map_err(|fault| format!("{} {fault}", node.name))?;
        self.examine(index)
    }

    fn stop(&mut self, index: usize, loss: Loss) -> Verdict {
        self.examine(index)?;
        for end in self.network.ends_of(index) {
            self.network.close(end, loss == Loss::Process, self.now_ms);
        }
        self.network.forget(index);
        let node = &mut self.nodes[index];
        node.engine = None;
        match loss {
            Loss::Process => {}
            Loss::Power => node.disk.lose_power(&mut self.random),
            Loss::Disk => node.disk = Default::default(),
            Loss::SinceBackup => node.disk = node.backup.clone(),
        }
        match loss {
            Loss::Process if node.setup.is_logged => {}
            Loss::Power if node.setup.is_logged => self.ledger.excuse_unsynced(index),
            _ => {
                self.ledger.excuse(index);
                self.has_lost_data = true;
            }
        }
        Ok(())
    }

    pub fn recover(&mut self) -> Verdict {
        self.network.blocked.clear();
        self.network.weather.lose = 0;
        (0..self.nodes.len()).try_for_each(|node| self.start(node))?;
        self.wait_until("come to rest", World::is_at_rest)?;
        let anchor = self.nodes[ANCHOR].replica().expect("every node runs");
        for member in self.replicas().filter(|replica| replica.group() == anchor.group()) {
            let differs =
                |fault| format!("{} differs from {} {fault}", member.name(), anchor.name());
            data::compare(&data::of(anchor.store()), &data::of(member.store())).map_err(differs)?;
        }
        self.ledger.audit(anchor.store(), self.writers.contains("flushall"))
    }

    fn is_at_rest(&self) -> bool {
        let Some(anchor) = self.nodes[ANCHOR].replica() else { return false };
        let size = self.replicas().filter(|replica| replica.group() == anchor.group()).count();
        let is_idle =
            |replica: &Replica| !replica.is_loading() && replica.store().polog_entries() == 0;
        let is_in_step = |replica: &Replica| {
            replica.applied() == anchor.applied()
                && replica.status().stranded_messages == 0
                && replica.status().unstable_messages == 0
                && replica.members().len() == size
        };
        self.replicas().all(is_idle)
            && self.nodes.iter().zip(self.replicas()).all(|(node, replica)| {
                if replica.group() == anchor.group() { is_in_step(replica) } else { node.may_leave }
            })
    }

    fn wait_until(&mut self, goal: &str, is_reached: impl Fn(&World) -> bool) -> Verdict {
        let (mut waited_ms, mut pause_ms) = (0, 50);
        while !is_reached(self) {
            if waited_ms > STORM_MS {
                (self.network.weather.lose, self.network.weather.reorder) = (0, 0);
                self.forget_departed()?;
            }
            if waited_ms > PATIENCE_MS {
                if self.is_verbose {
                    self.replicas().for_each(|replica| {
                        eprintln!("{}: {:?}", replica.name(), replica.status())
                    });
                }
                return Err(format!("the nodes do not {goal}"));
            }
            self.wait(pause_ms)?;
            (waited_ms, pause_ms) = (waited_ms + pause_ms, (pause_ms * 3 / 2).min(5000));
        }
        Ok(())
    }

    /// A lost disk can take the only word of a departure with it. The operator then frees the seat.
    fn forget_departed(&mut self) -> Verdict {
        let group = self.nodes[ANCHOR].replica().map(|anchor| anchor.group());
        for member in 0..self.nodes.len() {
            let node = &self.nodes[member];
            let is_outside =
                |replica: &Replica| !replica.is_loading() && Some(replica.group()) != group;
            if self.has_lost_data && node.may_leave && node.replica().is_some_and(is_outside) {
                self.step(Step::Forget { node: ANCHOR, member })?;
            }
        }
        Ok(())
    }

    fn replicas(&self) -> impl Iterator<Item = &Replica> {
        self.nodes.iter().filter_map(Node::replica)
    }
}
