//! Plays the steps of a plan.

use causeway_engine::table;
use causeway_replica::FeatureLevel;
use fastrand::Rng;

use super::{Outcome, World};
use crate::node::{Node, name_of};
use crate::plan::{FIRST_NODE, Loss, Step};
use crate::tracked_writes::Place;

impl World {
    pub fn play(&mut self, steps: &[Step]) -> Outcome {
        self.found()?;
        for &step in steps {
            if self.is_verbose {
                eprintln!("{} ms: {step:?}", self.now_ms);
            }
            self.step(step)?;
        }
        self.recover()?;
        if self.ends_corrupted { self.find_planted_difference() } else { Ok(()) }
    }

    pub fn found(&mut self) -> Outcome {
        (0..self.founders).try_for_each(|node| self.start(node))?;
        let (size, link_quality) = (self.founders, self.network.link_quality);
        self.wait_until("found a group", |world| {
            world
                .replicas()
                .all(|replica| !replica.is_loading() && replica.broadcast().members().len() == size)
        })?;
        if let Node { engine: Some(engine), disk, .. } = &mut self.nodes[FIRST_NODE] {
            disk.sync(engine.replica_io());
        }
        self.network.link_quality = link_quality;
        let is_held = self.nodes[..size].iter().any(|node| node.setup.holds_level);
        match self
            .replicas()
            .find(|replica| is_held && replica.broadcast().level() > FeatureLevel::ONE)
        {
            Some(replica) => {
                Err(format!("{} has risen above a founder's limit", replica.broadcast().name()))
            }
            None => Ok(()),
        }
    }

    pub fn step(&mut self, step: Step) -> Outcome {
        let size = self.nodes.len();
        match step {
            Step::Command { node, seed } => self.command(node, seed)?,
            Step::TrackedWrite(node) => self.write_tracked(node)?,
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
            Step::Skew { node, ms } => {
                (self.nodes[node].skew_ms, self.has_wrong_clocks) = (ms, true)
            }
            Step::Upgrade(node) => self.upgrade(node),
            Step::Vanish(node) => {
                self.stop(node, Loss::Disk)?;
                self.nodes[node].has_vanished = true;
            }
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
            Step::Resync { node, donor } => {
                drop(self.call(node, &[&[b"MESH", b"RESYNC", name_of(donor).as_bytes()]])?)
            }
            Step::Forget { node, member } => {
                drop(self.call(node, &[&[b"MESH", b"FORGET", name_of(member).as_bytes()]])?)
            }
        }
        Ok(())
    }

    /// Runs commands on a new connection, and returns the last reply. The connection stays open,
    /// as it may be waiting.
    pub fn call(&mut self, node: usize, commands: &[&[&[u8]]]) -> Outcome<Vec<u8>> {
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

    fn command(&mut self, node: usize, seed: u64) -> Outcome {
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

    pub(super) fn write_tracked(&mut self, index: usize) -> Outcome {
        let Place { db, key, field } = self.tracked_writes.next_place();
        let (db, increment) =
            (db.to_string(), &[b"HINCRBY", key.as_bytes(), field.as_bytes(), b"1"]);
        if self.call(index, &[&[b"SELECT", db.as_bytes()], increment])? == b":1\r\n"
            && let Node { engine: Some(engine), disk, may_leave, .. } = &mut self.nodes[index]
        {
            disk.write(engine.replica_io());
            self.tracked_writes.record(index, *may_leave);
        }
        self.examine(index)
    }

    pub(super) fn start(&mut self, index: usize) -> Outcome {
        if self.nodes[index].engine.is_some() || self.nodes[index].has_vanished {
            return Ok(());
        }
        // A lone founder starts as a plain server does. Those that join are given one address.
        let known = if index < self.founders { self.founders } else { 1 };
        let peers = (0..known)
            .map(|peer| format!("{}{}", self.nodes[index].shard_name(), name_of(peer)))
            .filter(|_| index != FIRST_NODE || known > 1)
            .collect();
        let node = &mut self.nodes[index];
        node.start(peers, self.now_ms, &mut self.random)
            .map_err(|fault| format!("{} {fault}", node.name))?;
        self.examine(index)
    }

    fn upgrade(&mut self, index: usize) {
        let Node { engine, setup, .. } = &mut self.nodes[index];
        setup.holds_level = false;
        engine.iter_mut().for_each(|engine| engine.replica_io().set_level_limit(0));
    }

    fn stop(&mut self, index: usize, loss: Loss) -> Outcome {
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
            Loss::SinceBackup => (node.disk, node.is_outdated) = (node.backup.clone(), true),
        }
        match loss {
            Loss::Process if node.setup.is_logged => {}
            Loss::Power if node.setup.is_logged => {
                self.tracked_writes.allow_loss_of_unsynced(index)
            }
            _ => {
                self.tracked_writes.allow_loss(index);
                self.has_lost_data = true;
            }
        }
        Ok(())
    }
}
