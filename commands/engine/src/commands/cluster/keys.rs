//! The commands about the keys of a slot.

use causeway_data::View;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::keyspace::{SLOTS, Slot, slot_of};

use super::require_cluster;
use crate::execution::Context;

pub fn slot(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    reply.integer(slot_of(args.word()?).into());
    Ok(())
}

pub fn count(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    let slot = checked(args.integer()?).ok_or(Error::fixed("ERR Invalid slot"))?;
    context.replica_mut().dataset_mut().settle();
    reply.count(keys_in(context.view(), slot).count());
    Ok(())
}

pub fn list(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    let asked = checked(args.integer()?).zip(usize::try_from(args.integer()?).ok());
    let (slot, most) = asked.ok_or(Error::fixed("ERR Invalid slot or number of keys"))?;
    context.replica_mut().dataset_mut().settle();
    reply.bulks(Vec::from_iter(keys_in(context.view(), slot).take(most)));
    Ok(())
}

fn checked(number: i64) -> Option<Slot> {
    Slot::try_from(number).ok().filter(|&slot| slot < SLOTS)
}

fn keys_in(view: View<'_>, slot: Slot) -> impl Iterator<Item = &[u8]> {
    let live = view.database().keys_in_slot(slot).filter(move |entry| entry.is_live(view.now_ms()));
    live.map(|entry| entry.key())
}
