//! Runs the nodes: moves frames and records between them, their disks and the network.

mod recovery;
mod shard;
mod steps;
mod verification;

use std::collections::BTreeSet;

use causeway_engine::Engine;
use causeway_engine::Session;
use causeway_replica::Severity;
use fastrand::Rng;

use crate::network::{End, Network, Packet};
use crate::node::{self, Node};
use crate::oracle::Oracle;
use crate::plan::Plan;
use crate::primaries::Agreement;
use crate::tracked_writes::TrackedWrites;
use crate::workload::Workload;

/// An error describes the first thing that went wrong.
pub type Outcome<T = ()> = Result<T, String>;

pub struct World {
    /// When this is set, each step, event and notice is printed.
    pub is_verbose: bool,
    /// These commands, named as in the command table, have issued an operation.
    pub writers: BTreeSet<&'static str>,
    /// This names the cases and the types of data for which rebuilds have been checked.
    pub rebuilt: BTreeSet<String>,
    now_ms: u64,
    nodes: Vec<Node>,
    founders: usize,
    network: Network,
    workload: Workload,
    /// A test that changes data without an operation turns this off, as the model cannot follow.
    oracle: Option<Oracle>,
    tracked_writes: TrackedWrites,
    agreement: Agreement,
    /// Some node has restarted with less than it had synced.
    has_lost_data: bool,
    has_wrong_clocks: bool,
    /// A difference is planted once the group has recovered.
    ends_corrupted: bool,
    /// A difference has been planted, so an alarm is no failure.
    is_corrupted: bool,
    random: Rng,
}

impl World {
    pub fn new(plan: &Plan) -> Self {
        let mut random = Rng::with_seed(plan.seed);
        Self {
            is_verbose: false,
            writers: BTreeSet::new(),
            rebuilt: BTreeSet::new(),
            now_ms: 0,
            nodes: plan
                .nodes
                .iter()
                .cloned()
                .enumerate()
                .map(|(index, setup)| Node::new(index, setup))
                .collect(),
            founders: plan.founders,
            network: Network::new(plan.link_quality, random.fork()),
            workload: plan.workload.clone(),
            oracle: Some(Oracle::default()),
            agreement: Agreement::default(),
            tracked_writes: TrackedWrites::new(plan.nodes[0].shard.map(|shard| shard.name)),
            has_lost_data: false,
            has_wrong_clocks: false,
            ends_corrupted: plan.ends_corrupted,
            is_corrupted: false,
            random,
        }
    }

    pub fn disable_oracle(&mut self) {
        self.oracle = None;
    }

    /// # Panics
    /// If the node is down.
    pub fn engine(&mut self, node: usize) -> &mut Engine {
        self.nodes[node].read_clock(self.now_ms);
        self.nodes[node].engine.as_mut().expect("the node runs")
    }

    pub fn connect(&mut self, node: usize) -> Session {
        node::connect(self.engine(node))
    }

    pub fn replay_file(&self, node: usize) -> &[u8] {
        &self.nodes[node].disk.replay_file
    }

    pub fn bytes_sent(&self) -> usize {
        self.network.bytes_sent
    }

    /// Lets time pass, in coarser ticks the longer it lasts.
    pub fn wait(&mut self, ms: u64) -> Outcome {
        let (start_ms, end_ms) = (self.now_ms, self.now_ms + ms);
        while self.now_ms < end_ms {
            let longest_ms = ((self.now_ms - start_ms) / 2).clamp(10, 200);
            let step_ms = self.random.u64(1..=longest_ms).min(end_ms - self.now_ms);
            self.tick_after(step_ms)?;
        }
        Ok(())
    }

    pub fn tick_after(&mut self, ms: u64) -> Outcome {
        self.now_ms += ms;
        self.carry_packets()?;
        (0..self.nodes.len()).try_for_each(|node| self.tick(node))?;
        self.agreement.examine(&self.nodes, self.now_ms)
    }

    fn carry_packets(&mut self) -> Outcome {
        while let Some((end, packet)) = self.network.next_arrival(self.now_ms) {
            let replica = self.engine(end.node).replica_io();
            match packet {
                Packet::Frame(frame) => replica.receive(end.link, &frame),
                Packet::Close => {
                    replica.link_down(end.link);
                    self.network.close(end, false, self.now_ms);
                }
            }
            // Sometimes several frames are read at once.
            if self.random.u8(..4) > 0 {
                self.advance(end.node)?;
            }
        }
        Ok(())
    }

    fn tick(&mut self, index: usize) -> Outcome {
        let node = &mut self.nodes[index];
        node.read_clock(self.now_ms);
        let Some(engine) = &mut node.engine else { return Ok(()) };
        engine.tick();
        while engine.run_forwarded_script() {}
        let replica = engine.replica_io();
        if replica.broadcast().wants_sync() || self.random.u8(..4) == 0 {
            node.disk.sync(replica);
        }
        node.disk.continue_snapshot(replica);
        if node.setup.is_logged && node.disk.is_synced() {
            self.tracked_writes.note_sync(index);
        }
        self.advance(index)?;
        self.dial(index);
        self.transmit(index)
    }

    fn advance(&mut self, index: usize) -> Outcome {
        let wall_ms = self.nodes[index].read_clock(self.now_ms);
        let engine = self.engine(index);
        engine.advance(wall_ms);
        if engine.replica_io().take_replaced().is_some() {
            engine.keyspace_replaced();
        }
        self.examine(index)
    }

    fn dial(&mut self, from: usize) {
        while let Some((link, address)) = self.engine(from).replica_io().next_dial() {
            let is_reachable =
                |&to: &usize| self.nodes[to].engine.is_some() && self.network.can_connect(from, to);
            match node::index_of(&address).filter(is_reachable) {
                Some(to) => {
                    let accepted =
                        End { node: to, link: self.engine(to).replica_io().accept_link() };
                    self.network.connect(End { node: from, link }, accepted);
                }
                None => self.engine(from).replica_io().link_down(link),
            }
        }
    }

    /// Links do not wait for the log, so a peer may hold what its origin is about to lose.
    fn transmit(&mut self, index: usize) -> Outcome {
        let Node { engine: Some(engine), disk, .. } = &mut self.nodes[index] else { return Ok(()) };
        let (replica, mut frames) = (engine.replica_io(), Vec::new());
        if self.random.u8(..4) > 0 {
            disk.write(replica);
        }
        disk.serve_fetches(replica);
        for end in self.network.ends_of(index) {
            if !replica.wants_transmit(end.link) {
                continue;
            }
            let is_open = replica.transmit(end.link, self.random.usize(1..4000), &mut frames);
            frames.drain(..).for_each(|frame| self.network.send(end, frame, self.now_ms));
            if !is_open {
                self.network.close(end, true, self.now_ms);
                replica.link_down(end.link);
            }
        }
        self.examine(index)
    }

    fn examine(&mut self, index: usize) -> Outcome {
        let Node { engine: Some(engine), name, .. } = &mut self.nodes[index] else { return Ok(()) };
        if let Some(alarm) = engine.differences().filter(|_| !self.is_corrupted) {
            return Err(format!("{name} raises a false alarm: {alarm}"));
        }
        let replica = engine.replica_io();
        for notice in replica.take_notices() {
            if self.is_verbose {
                eprintln!("    {name} at {} ms: {}", self.now_ms, notice.text);
            }
            if notice.severity == Severity::Fatal {
                return Err(format!("{name} stops: {}", notice.text));
            }
        }
        match &mut self.oracle {
            Some(oracle) => oracle
                .examine(index, replica, self.is_verbose)
                .map_err(|fault| format!("{name} {fault}")),
            None => {
                replica.take_trace();
                Ok(())
            }
        }
    }
}
