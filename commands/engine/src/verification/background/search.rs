//! Decides what a check asks next, and draws the conclusions from the responses.
//!
//! The keys that differed before come first. Then a pass compares the sums of 256 sections of the
//! keyspace, and keeps no keys. Further passes each take as many of the sections that differ as fit
//! the bound on memory, and descend to the keys. A small keyspace needs only one pass.
//!
//! Members scan at different moments, so a key that differs in the trees is only a suspect. If it
//! is stable, all are asked for its digest. If those differ too, they are asked again while the
//! checker follows the writes to the key, which gives the proof that `comparison` describes.

use std::collections::{BTreeMap, BTreeSet};

use causeway_polog::{Action, Dataset, Op};
use causeway_replica::Replica;

use super::format::{Pass, Question};
use crate::verification::exchange::{Query, Response};
use crate::verification::findings::{Findings, Voter};
use crate::verification::tree::{DbKey, Scope, Subtree, Tree, sections_per_pass};

const NODES_PER_QUESTION: usize = 64;
const SUSPECTS_PER_QUESTION: usize = 256;
/// A key counts as busy after it has been asked about this many times.
const ATTEMPTS: u32 = 3;

pub(super) struct Search {
    /// This is `None` until the first pass begins.
    pass: Option<Pass>,
    /// The sums of these sections differ.
    sections: BTreeSet<u8>,
    nodes: BTreeSet<Subtree>,
    /// Each key comes with the number of times that it has been asked about.
    suspects: BTreeMap<DbKey, u32>,
    asked_nodes: Vec<Subtree>,
    asked_suspects: Vec<(DbKey, u32)>,
    /// For each name that is followed, a bit for each database in which it has been written.
    written: BTreeMap<Vec<u8>, u32>,
    pub busy_keys: u64,
}

pub(super) enum Next {
    Ask(Question),
    /// The suspects whose turn it was are all being written.
    Nothing,
    End,
}

impl Search {
    pub fn new(findings: &Findings) -> Self {
        Self {
            pass: None,
            sections: BTreeSet::new(),
            nodes: BTreeSet::new(),
            suspects: findings.keys().map(|key| (key.clone(), 1)).collect(),
            asked_nodes: Vec::new(),
            asked_suspects: Vec::new(),
            written: BTreeMap::new(),
            busy_keys: 0,
        }
    }

    pub fn next(&mut self, number: u64, dataset: &Dataset, findings: &Findings) -> Next {
        let is_at_end = self.nodes.is_empty() && self.suspects.is_empty();
        if findings.is_full() && (is_at_end || self.pass.is_some()) {
            return Next::End;
        }
        if is_at_end {
            let Some(scope) = self.next_scope(dataset) else { return Next::End };
            self.pass = Some(Pass { number, scope });
            self.nodes.insert(Subtree::default());
        }
        // Suspects are settled before the descent finds many more.
        let room = if self.suspects.len() > SUSPECTS_PER_QUESTION { 0 } else { NODES_PER_QUESTION };
        self.asked_nodes.extend((0..room).map_while(|_| self.nodes.pop_last()));
        for _ in 0..SUSPECTS_PER_QUESTION {
            let Some((key, attempts)) = self.suspects.pop_first() else { break };
            if !dataset.is_stable(key.0, &key.1) && !findings.contains(&key) {
                self.busy_keys += 1;
                continue;
            }
            if attempts > 0 {
                self.written.insert(key.1.clone(), 0);
            }
            self.asked_suspects.push((key, attempts + 1));
        }
        if self.asked_nodes.is_empty() && self.asked_suspects.is_empty() {
            return Next::Nothing;
        }
        let suspects = self.asked_suspects.iter().map(|(key, _)| key.clone()).collect();
        let query = Query { nodes: self.asked_nodes.clone(), suspects };
        let pass = self.pass.unwrap_or(Pass { number, scope: Scope::Sums });
        Next::Ask(Question { number, pass, query })
    }

    fn next_scope(&mut self, dataset: &Dataset) -> Option<Scope> {
        let count = sections_per_pass(dataset);
        match self.pass {
            None if count > u8::MAX.into() => Some(Scope::ALL_KEYS),
            None => Some(Scope::Sums),
            Some(_) if self.sections.is_empty() => None,
            Some(_) => Some(Scope::keys_of((0..count).map_while(|_| self.sections.pop_first()))),
        }
    }

    pub fn follows_writes(&self) -> bool {
        !self.written.is_empty()
    }

    pub fn observe_write(&mut self, op: &Op) {
        match op.action {
            Action::Event(_) | Action::Signal { .. } => {}
            Action::Flush | Action::Move { .. } | Action::Swap(_) => {
                self.written.values_mut().for_each(|databases| *databases = u32::MAX);
            }
            _ => self.written.get_mut(op.key).into_iter().for_each(|it| *it |= bit_of(op.db)),
        }
    }

    /// Says whether a response has a part for each part of the question.
    pub fn fits(&self, response: &Response) -> bool {
        response.nodes.len() == self.asked_nodes.len()
            && response.suspects.len() == self.asked_suspects.len()
    }

    /// Takes in the responses of all voters, each of which [fits](Self::fits). `tree` is this
    /// member's.
    pub fn conclude(
        &mut self,
        responses: &[(&Voter, &Response)],
        tree: Option<&Tree>,
        replica: &Replica,
        findings: &mut Findings,
    ) {
        let written = std::mem::take(&mut self.written);
        for (at, (key, attempts)) in self.asked_suspects.drain(..).enumerate() {
            let votes = Vec::from_iter(responses.iter().map(|&(by, it)| (by, it.suspects[at])));
            let is_unanimous = votes.windows(2).all(|pair| pair[0].1 == pair[1].1);
            let is_proved = written.get(&key.1).is_some_and(|it| it & bit_of(key.0) == 0);
            if is_unanimous || is_proved {
                findings.record(key, &votes, replica.broadcast());
            } else if attempts < ATTEMPTS && replica.dataset().is_stable(key.0, &key.1) {
                self.suspects.insert(key, attempts);
            } else {
                self.busy_keys += 1;
                findings.record_busy(&key, replica.broadcast());
            }
        }
        let (nodes, Some(tree)) = (std::mem::take(&mut self.asked_nodes), tree) else { return };
        for (_, response) in responses {
            for (&node, contents) in nodes.iter().zip(&response.nodes) {
                let unequal = contents.compare(node, tree);
                for child in unequal.nodes {
                    match child.section().filter(|_| !tree.has_keys()) {
                        Some(section) => self.sections.insert(section),
                        None => self.nodes.insert(child),
                    };
                }
                for key in unequal.keys.into_iter().filter(|key| !findings.contains(key)) {
                    self.suspects.entry(key).or_insert(0);
                }
            }
        }
    }
}

fn bit_of(db: u8) -> u32 {
    1u32.wrapping_shl(db.into())
}
