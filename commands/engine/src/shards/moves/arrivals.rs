//! What every member of the target does about a move, so that it ends whichever of them crashes.

use std::collections::BTreeMap;

use causeway_resp::{Error, Result};
use causeway_store::keyspace::SlotUse;

use super::receiver::{Receiver, meets_other_move};
use super::{RESEND_MS, SILENCE_LIMIT_MS};
use crate::shards::directory::Directory;
use crate::shards::format::{Batch, Body, Move, MoveId, Stage};
use crate::shards::member::{Barrier, ShardMember};
use crate::shards::registry::Field;

#[derive(Default)]
pub struct Arrivals {
    receivers: BTreeMap<MoveId, Receiver>,
    /// These moves are undone, and their keys go once that is stable.
    undone: BTreeMap<MoveId, Option<Barrier>>,
    inquired_ms: u64,
}

impl Arrivals {
    /// Forgets all that is not recorded.
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    pub fn note_offer(&mut self, member: &mut ShardMember, plan: Move, address: String) {
        let id = plan.id();
        if let Some(receiver) = self.receivers.get_mut(&id) {
            receiver.heard_ms = member.now_ms;
            return receiver.report(member);
        }
        let is_for_here =
            (plan.grant.owner, plan.receiver) == (member.shard(), member.group().origin());
        if !is_for_here || member.registry.arrivals.contains_key(&id) {
            return refuse(member, id, &address, &Error::fixed("ERR its receiver has given up"));
        }
        match check_offer(member, &plan) {
            Err(error) => refuse(member, id, &address, &error),
            // The sender offers again, and by then the other move may be cleared away.
            Ok(()) if meets_other_move(member, &plan) => {}
            Ok(()) => _ = self.receivers.insert(id, Receiver::start(member, plan, address)),
        }
    }

    pub fn note_batch(&mut self, member: &mut ShardMember, batch: &Batch, is_out_of_memory: bool) {
        let record = member.registry.arrivals.get(&batch.id);
        match (record, self.receivers.get_mut(&batch.id)) {
            (Some((Stage::Copying, _)), Some(receiver)) if is_out_of_memory => {
                refuse(member, batch.id, &receiver.address, &Error::OUT_OF_MEMORY);
                give_up(member, batch.id);
            }
            (Some((Stage::Copying, _)), Some(receiver)) => receiver.take(member, batch),
            _ => {}
        }
    }

    /// The sender has given up. That is final only if the target has not got all the keys.
    pub fn note_refusal(&mut self, member: &mut ShardMember, id: MoveId) {
        give_up(member, id);
    }

    /// The source has made sure that the move will never succeed.
    pub fn note_undone(&mut self, member: &mut ShardMember, id: MoveId) {
        if let Some((Stage::Complete, plan)) = member.registry.arrivals.get(&id) {
            member.record(Field::Arrival(id), &(Stage::Undone, plan));
        }
    }

    /// Returns whether more can be done at once.
    pub fn tick(&mut self, member: &mut ShardMember, directory: &Directory) -> bool {
        let (arrivals, now_ms) = (&member.registry.arrivals, member.now_ms);
        self.undone.retain(|id, _| arrivals.contains_key(id));
        self.receivers.retain(|id, receiver| {
            arrivals.get(id).is_some_and(|(stage, _)| *stage != Stage::Undone)
                && now_ms.abs_diff(receiver.heard_ms) < SILENCE_LIMIT_MS
        });
        let mut has_more = false;
        self.receivers.values_mut().for_each(|receiver| has_more |= receiver.step(member));
        let is_inquiry_due = now_ms.abs_diff(self.inquired_ms) >= 4 * RESEND_MS;
        self.inquired_ms = if is_inquiry_due { now_ms } else { self.inquired_ms };
        for (&id, (stage, plan)) in arrivals {
            match stage {
                Stage::Undone => has_more |= self.clear_away(member, plan),
                Stage::Complete
                    if member.registry.map.epoch_of(plan.slots()) >= plan.grant.epoch =>
                {
                    member.record(Field::Arrival(id), &(Stage::Undone, plan))
                }
                Stage::Complete => {
                    if let Some(source) = directory.get(plan.source).filter(|_| is_inquiry_due) {
                        member.send(&source.address, Body::Inquiry(plan.clone()));
                    }
                }
                _ if self.has_receiver(member, plan) && member.reaches_all() => {}
                _ => give_up(member, id),
            }
        }
        has_more
    }

    fn has_receiver(&self, member: &ShardMember, plan: &Move) -> bool {
        match plan.receiver == member.group().origin() {
            true => self.receivers.contains_key(&plan.id()),
            false => member.group().succession().any(|(origin, _)| origin == plan.receiver),
        }
    }

    fn clear_away(&mut self, member: &mut ShardMember, plan: &Move) -> bool {
        let barrier = self.undone.entry(plan.id()).or_default();
        let is_due = member.group().is_first_reachable() && member.passes(barrier);
        if is_due && !member.clear(plan.slots(), SlotUse::Foreign) {
            member.write(|writer| Field::Arrival(plan.id()).remove(writer));
        }
        is_due
    }
}

fn check_offer(member: &ShardMember, plan: &Move) -> Result {
    let (own, registry) = (member.shard(), member.registry);
    if registry.map.epoch_of(plan.slots()) >= plan.grant.epoch {
        return Err(Error::fixed("ERR the slots have moved since"));
    } else if registry.shards.get(&own).is_some_and(|record| record.is_removed) {
        return Err(Error::fixed("ERR it has been removed from the cluster"));
    } else if registry.map.owned(plan.slots(), own).next().is_some() {
        return Err(Error::fixed("ERR it has yet to hear that the slots are no longer its own"));
    }
    member.check_fit_to_move()
}

fn give_up(member: &mut ShardMember, id: MoveId) {
    if let Some((Stage::Copying, plan)) = member.registry.arrivals.get(&id) {
        member.record(Field::Arrival(id), &(Stage::Undone, plan));
    }
}

fn refuse(member: &mut ShardMember, id: MoveId, address: &str, error: &Error) {
    let reason = error.text().trim_start_matches("ERR ").to_owned();
    member.send(address, Body::Refusal { id, reason });
}
