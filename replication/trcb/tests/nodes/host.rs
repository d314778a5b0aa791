//! A machine: a disk, and a node while its process runs.

use std::collections::BTreeSet;

use bytes::Bytes;
use causeway_trcb::{
    Class, Config, Input, LogMark, Node, OriginId, Phase, Setting, Severity, Vector, record_dot,
};

use crate::ledger::{Entries, Ledger, Write};
use crate::process::Process;

#[derive(Clone, Default)]
pub struct Disk {
    snapshot: Option<(Vec<u8>, Entries)>,
    pub log: Vec<Bytes>,
    /// How many records the snapshot covers, and how many would survive a power loss.
    covered: usize,
    synced: usize,
}

pub struct Host {
    pub config: Config,
    pub seeds: Vec<String>,
    pub node: Option<Process>,
    pub disk: Disk,
    pub clock_offset_ms: i64,
    /// The writes made here that must not vanish, and those of them that are not yet synced.
    pub owed: BTreeSet<u64>,
    unsynced: Vec<u64>,
    pub notices: Vec<String>,
    pub fatal: Option<String>,
    pub fetches: usize,
    mark: LogMark,
}

impl Host {
    pub fn new(config: Config, seeds: Vec<String>) -> Self {
        let (node, disk, owed, unsynced, notices, fatal, mark) = Default::default();
        Self {
            config,
            seeds,
            node,
            disk,
            clock_offset_ms: 0,
            owed,
            unsynced,
            notices,
            fatal,
            fetches: 0,
            mark,
        }
    }

    pub fn start(&mut self, origin: OriginId, now_ms: u64) {
        let (mut node, mut ledger) = (Node::new(self.config.clone(), origin), Ledger::default());
        if let Some((checkpoint, entries)) = &self.disk.snapshot {
            node.load_checkpoint(checkpoint).unwrap();
            ledger.entries = entries.clone();
        }
        for record in &self.disk.log[self.disk.covered..] {
            node.replay(record, &mut ledger, &mut Ledger::deliver).unwrap();
        }
        node.start(self.clock(now_ms), &mut ledger).unwrap();
        node.configure(Setting::Seeds { addresses: self.seeds.clone(), is_complete: true });
        (self.node, self.fatal, self.mark) =
            (Some(Process { node, ledger }), None, LogMark::default());
    }

    pub fn member(&self) -> Option<&Process> {
        self.node.as_ref().filter(|node| node.view().phase() == Phase::Member)
    }

    /// Returns whether the write was taken.
    pub fn write(&mut self, number: u64, now_ms: u64) -> bool {
        let wall_ms = self.clock(now_ms);
        let is_open = self.member().is_some_and(|node| node.view().write_refusal().is_none());
        let Some(Process { node, ledger }) = self.node.as_mut().filter(|_| is_open) else {
            return false;
        };
        let (time, payload) =
            (node.next_time(wall_ms, Class::Write), apply_own(node, ledger, number));
        node.broadcast(time, &payload);
        self.owed.insert(number);
        self.unsynced.push(number);
        self.write_log();
        true
    }

    pub fn advance(&mut self, now_ms: u64) {
        let wall_ms = self.clock(now_ms);
        let Some(Process { node, ledger }) = &mut self.node else { return };
        let mut slices = 0..1000;
        while node.advance(wall_ms, ledger, &mut Ledger::deliver) {
            slices.next().expect("advance never comes to rest");
        }
        while let Some(write) = node.poll_undelivered(ledger) {
            let Write { number, .. } = postcard::from_bytes(&write.payload).unwrap();
            let (time, payload) =
                (node.next_time(wall_ms, Class::Write), apply_own(node, ledger, number));
            node.reissue(write, time, &payload);
        }
        while let Some(fetch) = node.poll_fetch() {
            let mut next = fetch.from;
            let is_next = |record: &&Bytes| {
                let is_next = record_dot(record) == Some(next);
                next.seq += u64::from(is_next);
                is_next
            };
            let records = self.disk.log.iter().filter(is_next).take(50).cloned().collect();
            node.handle(Input::Fetched(fetch, records), ledger);
            self.fetches += 1;
        }
        for notice in node.poll_notices() {
            if notice.severity == Severity::Fatal {
                self.fatal = Some(notice.text.clone());
            }
            if !notice.text.starts_with("the link") && !notice.text.starts_with("the clock") {
                self.notices.push(format!("{} {}", now_ms % 1_000_000, notice.text));
            }
        }
    }

    pub fn write_log(&mut self) {
        if let Some(Process { node, .. }) = &mut self.node {
            self.mark = node.poll_log(&mut self.disk.log);
        }
    }

    pub fn sync(&mut self) {
        if let Some(node) = self.node.as_mut().filter(|_| self.config.logged) {
            self.disk.synced = self.disk.log.len();
            self.unsynced.clear();
            node.handle(Input::LogSynced(self.mark.clone()));
        }
    }

    /// Takes a snapshot, and trims the log behind it as far as the node allows.
    pub fn save(&mut self) {
        self.write_log();
        self.sync();
        let Some(Process { node, ledger }) = self.node.as_ref().filter(|_| self.config.logged)
        else {
            return;
        };
        let Some(checkpoint) = node.view().checkpoint() else { return };
        let may_go = |record: &&Bytes| node.view().may_trim(&Vector::from_iter(record_dot(record)));
        let trimmed = self.disk.log.iter().take_while(may_go).count();
        self.disk.log.drain(..trimmed);
        self.disk.snapshot = Some((checkpoint, ledger.entries.clone()));
        (self.disk.covered, self.disk.synced) = (self.disk.log.len(), self.disk.log.len());
    }

    /// Drops a part of what is not synced.
    pub fn lose_power(&mut self, random: &mut fastrand::Rng) {
        self.disk.log.truncate(random.usize(self.disk.synced..=self.disk.log.len()));
        for number in self.unsynced.drain(..) {
            self.owed.remove(&number);
        }
    }

    fn clock(&self, now_ms: u64) -> u64 {
        now_ms.saturating_add_signed(self.clock_offset_ms)
    }
}

/// Applies a write as the node's next message, and returns its payload.
fn apply_own(node: &Node, ledger: &mut Ledger, number: u64) -> Vec<u8> {
    let (dot, past) = (node.view().next_dot(), ledger.entries.applied.clone());
    ledger.add(dot, number);
    postcard::to_stdvec(&Write { number, past }).unwrap()
}
