//! A verifying member sends these queries, and the others respond.

use std::collections::BTreeSet;

use causeway_polog::{Dataset, digest};
use causeway_store::DATABASES;
use serde::{Deserialize, Serialize};

use super::tree::{DbKey, FAN_OUT, Subtree, Tree};

/// A node with no more keys than this is answered with the keys themselves.
const FEW_LEAVES: usize = 4;
/// No more than this many own keys are compared with such an answer.
const MOST_LEAVES: usize = 4000;

/// The order of variants and fields is the peer format: add at the end, never reorder.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Exchange {
    Ask(Query),
    Tell(Response),
    /// The run is over, so the peer's tree is no longer needed.
    End,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Query {
    pub nodes: Vec<Subtree>,
    pub suspects: Vec<DbKey>,
}

/// A response lists its parts in the order of the query.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Response {
    pub nodes: Vec<SubtreeContents>,
    /// These digests come from the keyspace as it is now, not from the tree.
    pub suspects: Vec<Option<u64>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum SubtreeContents {
    Children([u64; FAN_OUT]),
    Leaves(Vec<(DbKey, u64)>),
}

/// What differs between two trees, one step below a node.
#[derive(Default)]
pub(super) struct Unequal {
    pub nodes: Vec<Subtree>,
    pub keys: BTreeSet<DbKey>,
    pub has_more_keys: bool,
}

impl Query {
    pub fn answer(&self, tree: &Tree, dataset: &Dataset) -> Response {
        Response {
            nodes: self.nodes.iter().map(|&node| SubtreeContents::of(node, tree)).collect(),
            suspects: self.suspects.iter().map(|name| digest_now(dataset, name)).collect(),
        }
    }
}

impl SubtreeContents {
    pub fn of(node: Subtree, tree: &Tree) -> Self {
        let leaves: Vec<_> = tree.leaves(node).take(FEW_LEAVES + 1).collect();
        if tree.has_keys() && (leaves.len() <= FEW_LEAVES || node.is_smallest()) {
            Self::Leaves(leaves)
        } else {
            Self::Children(node.children().map(|child| tree.hash(child)))
        }
    }

    /// Compares what another member has below `node` with what `tree` has.
    pub fn compare(&self, node: Subtree, tree: &Tree) -> Unequal {
        match self {
            Self::Children(_) if node.is_smallest() => Unequal::default(),
            Self::Children(hashes) => {
                let children = node.children().into_iter().zip(hashes);
                let unequal = children.filter(|&(child, &hash)| tree.hash(child) != hash);
                Unequal { nodes: unequal.map(|(child, _)| child).collect(), ..Unequal::default() }
            }
            Self::Leaves(theirs) => {
                let mut ours = tree.leaves(node);
                let some_of_ours = BTreeSet::from_iter(ours.by_ref().take(MOST_LEAVES));
                let theirs = BTreeSet::from_iter(theirs.iter().cloned());
                let keys = some_of_ours.symmetric_difference(&theirs).map(|(key, _)| key.clone());
                let has_more_keys = ours.next().is_some();
                Unequal { nodes: Vec::new(), keys: keys.collect(), has_more_keys }
            }
        }
    }
}

/// Expired keys count, so that clocks play no part.
pub(super) fn digest_now(dataset: &Dataset, (db, key): &DbKey) -> Option<u64> {
    let entry = (usize::from(*db) < DATABASES).then(|| dataset.db(*db).get(key))??;
    Some(digest::of_entry(*db, entry) as u64)
}
