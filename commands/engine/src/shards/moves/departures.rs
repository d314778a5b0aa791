//! What every member of the source does about a move, so that it ends whichever of them crashes.

use std::collections::BTreeMap;

use causeway_resp::{Error, Result, excerpt};
use causeway_store::keyspace::SlotUse;

use super::sender::{Outcome, Sender};
use crate::shards::format::{Body, Move, MoveId, Stage};
use crate::shards::member::{Barrier, ShardMember};
use crate::shards::registry::Field;

/// A fence that stands this long is lifted, since clients wait for it.
const FENCE_LIMIT_MS: u64 = 5000;
const MOST_INQUIRIES: usize = 64;

#[derive(Default)]
pub struct Departures {
    sender: Option<Sender>,
    /// This member has seen each move in this stage since this time.
    watches: BTreeMap<(MoveId, Stage), (u64, Option<Barrier>)>,
    /// These members of targets have asked about moves that are not recorded.
    inquiries: BTreeMap<MoveId, (Move, String, Barrier)>,
    pub sent_keys: u64,
}

impl Departures {
    pub fn start(
        &mut self,
        member: &mut ShardMember,
        plan: Move,
        address: String,
    ) -> Result<Outcome> {
        if self.sender.is_some() || !member.registry.departures.is_empty() {
            return Err(Error::fixed("TRYAGAIN this shard is busy with another move"));
        }
        Ok(self.sender.insert(Sender::start(member, plan, address)).outcome.clone())
    }

    /// Returns how many keys this member has copied, if it is the sender of this move.
    pub fn copied_keys(&self, id: MoveId) -> Option<u64> {
        self.sender.as_ref().filter(|it| it.plan.id() == id).map(|it| it.copied_keys)
    }

    /// Forgets all that is not recorded.
    pub fn reset(&mut self) {
        if let Some(sender) = self.sender.take() {
            let _ = sender.outcome.set(Err(Error::fixed("ERR this member has left its group")));
        }
        self.watches.clear();
        self.inquiries.clear();
    }

    pub fn note_progress(
        &mut self,
        member: &mut ShardMember,
        id: MoveId,
        applied: u64,
        stable: u64,
    ) {
        if let Some(sender) = self.sender.as_mut().filter(|it| it.plan.id() == id) {
            sender.note_progress(member, applied, stable);
        }
    }

    pub fn note_refusal(&mut self, member: &mut ShardMember, id: MoveId, reason: &str) {
        let reason = excerpt(reason.as_bytes()).escape_debug().to_string();
        self.undo(member, id, Error::new(format!("ERR the other shard refuses: {reason}")));
    }

    /// Undoes a move, unless it is too late for that. Returns whether it did.
    pub fn undo(&mut self, member: &mut ShardMember, id: MoveId, reason: Error) -> bool {
        let Some((Stage::Copying | Stage::Fenced, plan)) = member.registry.departures.get(&id)
        else {
            return false;
        };
        member.record(Field::Departure(id), &(Stage::Undone, plan));
        if self.sender.as_ref().is_some_and(|sender| sender.plan.id() == id) {
            self.dismiss_sender(member, Err(reason));
        }
        true
    }

    /// A member that was removed, or restored from a backup, may lack the record of a move that is
    /// under way. It cannot pass a barrier, and so does not answer.
    pub fn note_inquiry(&mut self, member: &mut ShardMember, plan: Move, address: String) {
        let id = plan.id();
        if is_unknown(member, &plan) && !self.inquiries.contains_key(&id) {
            if self.inquiries.len() >= MOST_INQUIRIES {
                self.inquiries.pop_first();
            }
            self.inquiries.insert(id, (plan, address, member.set_barrier()));
        }
    }

    /// Returns whether more can be done at once.
    pub fn tick(&mut self, member: &mut ShardMember) -> bool {
        let departures = &member.registry.departures;
        self.watches.retain(|(id, stage), _| departures.get(id).is_some_and(|it| it.0 == *stage));
        self.inquiries.retain(|&id, (plan, address, barrier)| {
            let has_passed = member.has_passed(*barrier);
            if has_passed && is_unknown(member, plan) {
                member.send(address, Body::Undone(id));
            }
            !has_passed
        });
        let mut has_more = false;
        for (stage, plan) in departures.values() {
            has_more |= self.follow(member, *stage, plan);
        }
        has_more | self.drive(member)
    }

    fn follow(&mut self, member: &mut ShardMember, stage: Stage, plan: &Move) -> bool {
        let (id, is_janitor) = (plan.id(), member.group().is_first_reachable());
        let (since_ms, barrier) = self.watches.entry((id, stage)).or_insert((member.now_ms, None));
        let is_overdue =
            stage == Stage::Fenced && member.now_ms.abs_diff(*since_ms) > FENCE_LIMIT_MS;
        match stage {
            _ if member.registry.is_handed_over(stage, plan) => {
                if is_janitor && !member.clear(plan.slots(), SlotUse::Foreign) {
                    member.write(|writer| Field::Departure(id).remove(writer));
                }
                return is_janitor;
            }
            Stage::Complete if member.passes(barrier) => {
                member.record(plan.grant.field(), &plan.grant);
                return true;
            }
            Stage::Undone if is_janitor && member.passes(barrier) => {
                member.write(|writer| Field::Departure(id).remove(writer))
            }
            Stage::Complete | Stage::Undone => {}
            Stage::Copying | Stage::Fenced => {
                let has_sender = match plan.sender == member.group().origin() {
                    true => self.copied_keys(id).is_some(),
                    false => member.group().succession().any(|(origin, _)| origin == plan.sender),
                };
                if !has_sender || !member.reaches_all() {
                    self.undo(
                        member,
                        id,
                        Error::fixed("ERR a member of this shard is out of reach"),
                    );
                } else if is_overdue || !member.registry.map.is_news(&plan.grant) {
                    self.undo(member, id, Error::fixed("ERR the handover took too long"));
                }
            }
        }
        false
    }

    fn drive(&mut self, member: &mut ShardMember) -> bool {
        let Some(sender) = &mut self.sender else { return false };
        let (id, registry) = (sender.plan.id(), member.registry);
        let outcome = match registry.departures.get(&id) {
            Some((Stage::Copying | Stage::Fenced, _)) => match sender.step(member) {
                Ok(has_more) => return has_more,
                Err(reason) => return self.undo(member, id, reason),
            },
            Some((Stage::Complete, _)) => return false,
            None if !registry.map.is_news(&sender.plan.grant) => Ok(sender.copied_keys),
            _ => Err(Error::fixed("ERR another member has undone the move")),
        };
        self.dismiss_sender(member, outcome);
        false
    }

    fn dismiss_sender(&mut self, member: &mut ShardMember, outcome: Result<u64>) {
        let Some(sender) = self.sender.take() else { return };
        member.data.replica.dataset_mut().db_mut(0).stop_recording_slots();
        self.sent_keys += outcome.as_ref().unwrap_or(&0);
        if outcome.is_err() {
            let (id, reason) = (sender.plan.id(), String::new());
            member.send(&sender.address, Body::Refusal { id, reason });
        }
        let _ = sender.outcome.set(outcome);
    }
}

/// Returns whether a move of this shard has left neither a record nor a grant.
fn is_unknown(member: &ShardMember, plan: &Move) -> bool {
    plan.source == member.shard()
        && !member.registry.departures.contains_key(&plan.id())
        && member.registry.map.epoch_of(plan.slots()) < plan.grant.epoch
}
