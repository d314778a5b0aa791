//! The questions that a verifying member asks, and how the others answer.

use causeway_polog::{DATABASES, Store, digest};
use serde::{Deserialize, Serialize};

use super::tree::{FAN_OUT, Name, Node, Tree};

/// A node with no more keys than this is answered with the keys themselves.
const FEW_LEAVES: usize = 4;

/// The order of variants and fields is the peer format: add at the end, never reorder.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Note {
    Ask(Question),
    Tell(Answer),
    /// The tree is no longer needed.
    End,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Question {
    pub nodes: Vec<Node>,
    pub suspects: Vec<Name>,
}

/// In the order of the question.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Answer {
    pub nodes: Vec<Contents>,
    /// From the keyspace as it is now, not from the tree.
    pub suspects: Vec<Option<u64>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Contents {
    Children([u64; FAN_OUT]),
    Leaves(Vec<(Name, u64)>),
}

impl Question {
    pub fn answer(&self, tree: &Tree, store: &Store) -> Answer {
        let contents = |&node: &Node| {
            let leaves: Vec<_> = tree.leaves(node).take(FEW_LEAVES + 1).collect();
            if leaves.len() <= FEW_LEAVES || node.is_smallest() {
                Contents::Leaves(leaves)
            } else {
                Contents::Children(node.children().map(|child| tree.hash(child)))
            }
        };
        Answer {
            nodes: self.nodes.iter().map(contents).collect(),
            suspects: self.suspects.iter().map(|name| digest_now(store, name)).collect(),
        }
    }
}

/// Expired keys count, so that clocks play no part.
pub(super) fn digest_now(store: &Store, (db, key): &Name) -> Option<u64> {
    let entry = (usize::from(*db) < DATABASES).then(|| store.db(*db).get(key))??;
    Some(digest::of_entry(*db, entry) as u64)
}
