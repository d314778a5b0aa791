//! Keeps commands from reading a key whose merge is unfinished.
//!
//! After a partition the dataset merges a large backlog a slice at a time. Until it has settled, some
//! keys do not show all that has been delivered.

use causeway_data::table::{Categories, Keys};
use causeway_polog::Dataset;
use causeway_replica::Replica;

use crate::rows::Row;

/// Says whether the command may read a key that does not show all that is delivered.
#[inline]
pub(crate) fn meets_merge(dataset: &Dataset, row: &Row, words: &[&[u8]]) -> bool {
    !dataset.is_settled()
        && (reads_unnamed_keys(row, words) || row.keys_of(words).any(|key| dataset.is_merging(key)))
}

/// Finishes the merges of the keys that a command may read. Every command passes here, so one that
/// could not wait, such as a script's on a key that it did not declare, is still right.
#[inline]
pub(crate) fn finish_merges(replica: &mut Replica, row: &Row, words: &[&[u8]]) {
    if meets_merge(replica.dataset(), row, words) {
        let dataset = replica.dataset_mut();
        if reads_unnamed_keys(row, words) {
            dataset.settle();
        } else {
            row.keys_of(words).for_each(|key| dataset.settle_key(key));
        }
    }
}

fn reads_unnamed_keys(row: &Row, words: &[&[u8]]) -> bool {
    match row.full_name.as_str() {
        "mesh|digest" => true,
        "sort" | "sort_ro" => words.iter().skip(2).any(|word| word.contains(&b'*')),
        _ => matches!(row.keys, Keys::None) && row.categories.contains(Categories::KEYSPACE),
    }
}
