//! Compares this member with one other.
//!
//! Trees are built at different moments, so a difference between them only makes a key a suspect.
//! It is then asked about directly. The query and the answer travel in causal order, so the
//! other member answers with all that this one had when it asked, and with nothing that this one
//! lacks when it hears. If no write to the key was applied here in between, both looked at the same
//! operations, and a difference is real.

use std::collections::{BTreeMap, BTreeSet};

use causeway_polog::{Action, Dataset, Op};

use super::exchange::{Query, Response, digest_now};
use super::tree::{DbKey, Subtree, Tree};

const NODES_PER_QUERY: usize = 256;
const SUSPECTS_PER_QUERY: usize = 1024;
/// A key counts as too busy to check after it has been asked about this many times.
const ATTEMPTS: u32 = 8;
/// The comparison stops at this many differences.
const MOST_DIFFERENCES: usize = 1000;

#[derive(Default)]
pub(super) struct Comparison {
    pub different: BTreeSet<DbKey>,
    pub too_busy: BTreeSet<DbKey>,
    /// The comparison stopped before it had seen everything.
    pub is_cut_short: bool,
    nodes: Vec<Subtree>,
    /// These keys may differ. Each comes with the number of times that it has been asked about.
    suspects: Vec<(DbKey, u32)>,
    asked_nodes: Vec<Subtree>,
    asked_suspects: BTreeMap<DbKey, Asked>,
}

struct Asked {
    digest: Option<u64>,
    attempts: u32,
    written: bool,
}

impl Comparison {
    pub fn new() -> Self {
        Self { nodes: vec![Subtree::default()], ..Self::default() }
    }

    /// Returns the next query, or `None` once nothing is left to ask.
    pub fn ask(&mut self, dataset: &Dataset) -> Option<Query> {
        if self.nodes.is_empty() && self.suspects.is_empty() {
            return None;
        }
        if self.different.len() >= MOST_DIFFERENCES {
            self.is_cut_short = true;
            return None;
        }
        // Suspects are settled before the descent finds many more.
        let nodes = if self.suspects.len() > SUSPECTS_PER_QUERY { 0 } else { NODES_PER_QUERY };
        self.asked_nodes = self.nodes.split_off(self.nodes.len().saturating_sub(nodes));
        let suspects =
            self.suspects.drain(self.suspects.len().saturating_sub(SUSPECTS_PER_QUERY)..);
        self.asked_suspects.extend(suspects.map(|(name, attempts)| {
            let digest = digest_now(dataset, &name);
            (name, Asked { digest, attempts: attempts + 1, written: false })
        }));
        Some(Query {
            nodes: self.asked_nodes.clone(),
            suspects: self.asked_suspects.keys().cloned().collect(),
        })
    }

    pub fn observe(&mut self, op: &Op) {
        match op.action {
            _ if self.asked_suspects.is_empty() => {}
            Action::Event(_) | Action::Signal { .. } => {}
            Action::Flush | Action::Move { .. } | Action::Swap(_) => {
                self.asked_suspects.values_mut().for_each(|asked| asked.written = true);
            }
            _ => {
                if let Some(asked) = self.asked_suspects.get_mut(&(op.db, op.key.into())) {
                    asked.written = true;
                }
            }
        }
    }

    pub fn take_response(&mut self, answer: Response, tree: &Tree) {
        for ((name, asked), theirs) in
            std::mem::take(&mut self.asked_suspects).into_iter().zip(answer.suspects)
        {
            match asked {
                Asked { digest, .. } if digest == theirs => {}
                Asked { written: false, .. } => drop(self.different.insert(name)),
                Asked { attempts: ATTEMPTS.., .. } => drop(self.too_busy.insert(name)),
                Asked { attempts, .. } => self.suspects.push((name, attempts)),
            }
        }
        for (node, contents) in std::mem::take(&mut self.asked_nodes).into_iter().zip(answer.nodes)
        {
            let unequal = contents.compare(node, tree);
            self.nodes.extend(unequal.nodes);
            self.suspects.extend(unequal.keys.into_iter().map(|name| (name, 0)));
            self.is_cut_short |= unequal.has_more_keys;
        }
    }
}
