//! Writes the outcome of MESH VERIFY.

use std::collections::BTreeSet;

use causeway_resp::Reply;

use super::comparison::Comparison;
use super::tree::DbKey;

/// The comparison with each other member, by that member's name.
pub(crate) struct Report(pub(super) Vec<(String, Comparison)>);

impl Report {
    pub fn write(&self, reply: &mut Reply) {
        reply.map(3);
        self.write_keys(reply.name("different"), |comparison| &comparison.different);
        self.write_keys(reply.name("too-busy"), |comparison| &comparison.too_busy);
        reply.name("complete").flag(self.0.iter().all(|(_, comparison)| !comparison.is_cut_short));
    }

    fn write_keys(&self, reply: &mut Reply, pick: fn(&Comparison) -> &BTreeSet<DbKey>) {
        reply.array(self.0.iter().map(|(_, comparison)| pick(comparison).len()).sum());
        for (member, comparison) in &self.0 {
            for (db, key) in pick(comparison) {
                reply.array(3);
                reply.bulk(member);
                reply.integer((*db).into());
                reply.bulk(key);
            }
        }
    }
}
