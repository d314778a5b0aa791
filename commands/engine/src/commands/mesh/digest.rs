//! MESH DIGEST hashes the data, a slice on each tick so that other clients go on.

use causeway_polog::digest::Walk;
use causeway_replica::Replica;
use causeway_resp::{Args, Error, Reply, Result};

use crate::execution::Context;

/// This many cells are hashed under one hold of the lock.
const SLICE: usize = 16 << 10;

/// A transaction or a script sees one instant, so there the whole walk is made at once.
pub fn digest(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let mut budget = SLICE;
    if !context.can_wait() {
        context.replica_mut().dataset_mut().settle();
        budget = usize::MAX;
    }
    let mut walk = Walk::new(context.now_ms());
    let check = move |replica: &Replica, must_end: bool, reply: &mut Reply| {
        let dataset = replica.dataset();
        let may_read = !replica.is_loading() && dataset.is_settled();
        match may_read.then(|| walk.advance(dataset, budget)).flatten() {
            Some(digest) => reply.bulk(format!("{digest:032x}")),
            // A state transfer is about to replace the data that was being hashed.
            None if must_end || replica.is_loading() => {
                reply.error(&Error::fixed("ERR MESH DIGEST was interrupted"));
            }
            None => return false,
        }
        true
    };
    context.wait_until(None, check, reply);
    Ok(())
}
