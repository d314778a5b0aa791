//! A verifying member sends these queries, and the others respond.

use causeway_polog::{Dataset, digest};
use causeway_store::DATABASES;
use serde::{Deserialize, Serialize};

use super::tree::{DbKey, FAN_OUT, Subtree, Tree};

/// A node with no more keys than this is answered with the keys themselves.
const FEW_LEAVES: usize = 4;

/// The order of variants and fields is the peer format: add at the end, never reorder.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Exchange {
    Ask(Query),
    Tell(Response),
    /// The run is over, so the peer's tree is no longer needed.
    End,
}

#[derive(Debug, Serialize, Deserialize)]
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

impl Query {
    pub fn answer(&self, tree: &Tree, dataset: &Dataset) -> Response {
        let contents = |&node: &Subtree| {
            let leaves: Vec<_> = tree.leaves(node).take(FEW_LEAVES + 1).collect();
            if leaves.len() <= FEW_LEAVES || node.is_smallest() {
                SubtreeContents::Leaves(leaves)
            } else {
                SubtreeContents::Children(node.children().map(|child| tree.hash(child)))
            }
        };
        Response {
            nodes: self.nodes.iter().map(contents).collect(),
            suspects: self.suspects.iter().map(|name| digest_now(dataset, name)).collect(),
        }
    }
}

/// Expired keys count, so that clocks play no part.
pub(super) fn digest_now(dataset: &Dataset, (db, key): &DbKey) -> Option<u64> {
    let entry = (usize::from(*db) < DATABASES).then(|| dataset.db(*db).get(key))??;
    Some(digest::of_entry(*db, entry) as u64)
}
