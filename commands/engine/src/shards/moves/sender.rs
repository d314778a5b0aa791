//! The member of the source that was asked to move slots. It sends their keys, and sets the fence.

use std::collections::{VecDeque, btree_map};
use std::sync::{Arc, OnceLock};

use causeway_resp::{Error, Result};
use causeway_store::keyspace::{KeyChange, Slot};

use super::pieces::{BATCH_BYTES, Pieces};
use super::{RESEND_MS, SILENCE_LIMIT_MS};
use crate::shards::format::{Batch, Body, Move, Stage};
use crate::shards::member::{Barrier, ShardMember};
use crate::shards::registry::Field;

/// This many batches may be on their way, and that many may be unstable in the target.
const UNAPPLIED_BATCHES: usize = 16;
const UNSTABLE_BATCHES: u64 = 128;
/// The fence is set after a round of changes this short, or after so many rounds.
const SHORT_ROUND_BATCHES: u64 = 4;
const MOST_ROUNDS: u32 = 10;

/// This gets the number of keys that were moved, or why none were.
pub type Outcome = Arc<OnceLock<Result<u64>>>;

pub struct Sender {
    pub plan: Move,
    pub outcome: Outcome,
    pub copied_keys: u64,
    /// This is the receiver's address.
    pub address: String,
    phase: Phase,
    walk: Walk,
    pieces: Pieces,
    /// These letters hold the batches after the first `applied`.
    unapplied: VecDeque<Vec<u8>>,
    applied: u64,
    stable: u64,
    /// The move last made progress, and something was last sent, at these times.
    advanced_ms: u64,
    sent_ms: u64,
}

#[derive(Clone, Copy)]
enum Phase {
    Announcing(Barrier),
    Offering,
    /// Round 0 sends the keys, and each later one what changed meanwhile.
    Copying {
        round: u32,
        first_batch: u64,
    },
    Fencing(Barrier),
    /// The last round ends with a batch that says so.
    Finishing {
        has_sent_last: bool,
    },
    Complete,
}

/// What is left to send in this round.
#[derive(Default)]
struct Walk {
    slots: Vec<Slot>,
    hashes: Vec<u64>,
    changes: btree_map::IntoIter<Box<[u8]>, KeyChange>,
}

impl Sender {
    pub fn start(member: &mut ShardMember, plan: Move, address: String) -> Self {
        member.record(Field::Departure(plan.id()), &(Stage::Copying, &plan));
        Self {
            phase: Phase::Announcing(member.set_barrier()),
            plan,
            outcome: Outcome::default(),
            copied_keys: 0,
            address,
            walk: Walk::default(),
            pieces: Pieces::default(),
            unapplied: VecDeque::new(),
            applied: 0,
            stable: 0,
            advanced_ms: member.now_ms,
            sent_ms: 0,
        }
    }

    pub fn note_progress(&mut self, member: &mut ShardMember, applied: u64, stable: u64) {
        if let Phase::Offering = self.phase {
            member.data.replica.dataset_mut().db_mut(0).record_slot_changes(self.plan.slots());
            // A key that appears in an empty slot from now on is a change.
            self.walk.slots = member.keys().occupied(self.plan.slots());
            (self.phase, self.advanced_ms) =
                (Phase::Copying { round: 0, first_batch: 0 }, member.now_ms);
        }
        let applied = applied.clamp(self.applied, self.sent());
        if applied > self.applied || stable > self.stable {
            self.unapplied.drain(..(applied - self.applied) as usize);
            (self.applied, self.stable) = (applied, stable.clamp(self.stable, applied));
            (self.advanced_ms, self.sent_ms) = (member.now_ms, member.now_ms);
        }
    }

    /// Takes a step while the recorded stage is before complete. Returns whether another can follow
    /// at once, or else why the move must be undone.
    pub fn step(&mut self, member: &mut ShardMember) -> Result<bool> {
        if member.now_ms.abs_diff(self.advanced_ms) > SILENCE_LIMIT_MS {
            return Err(Error::fixed("ERR the other shard does not take the keys"));
        }
        self.resend_if_due(member);
        match self.phase {
            Phase::Announcing(barrier) if member.has_passed(barrier) => {
                if member.registry.departures.len() > 1 {
                    return Err(Error::fixed("ERR another member began a move at the same time"));
                }
                self.phase = Phase::Offering;
            }
            Phase::Copying { round, first_batch } => {
                if self.send_batch(member, false) {
                    return Ok(true);
                } else if !self.has_sent_all() || self.stable < self.sent() {
                    return Ok(false);
                } else if round < MOST_ROUNDS && self.sent() - first_batch > SHORT_ROUND_BATCHES {
                    self.begin_round(member)?;
                    self.phase = Phase::Copying { round: round + 1, first_batch: self.sent() };
                } else {
                    member.record(Field::Departure(self.plan.id()), &(Stage::Fenced, &self.plan));
                    self.phase = Phase::Fencing(member.set_barrier());
                }
            }
            Phase::Fencing(barrier) if member.has_passed(barrier) => {
                member.data.replica.dataset_mut().settle();
                self.begin_round(member)?;
                self.phase = Phase::Finishing { has_sent_last: false };
            }
            Phase::Finishing { has_sent_last: false } => return Ok(self.send_batch(member, true)),
            Phase::Finishing { .. } if self.stable == self.sent() => {
                member.record(Field::Departure(self.plan.id()), &(Stage::Complete, &self.plan));
                self.phase = Phase::Complete;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn sent(&self) -> u64 {
        self.applied + self.unapplied.len() as u64
    }

    fn has_sent_all(&self) -> bool {
        let Walk { slots, hashes, changes } = &self.walk;
        slots.len() + hashes.len() + changes.len() + self.pieces.bytes() == 0
    }

    fn begin_round(&mut self, member: &mut ShardMember) -> Result {
        let changes = member.data.replica.dataset_mut().db_mut(0).take_slot_changes();
        let changes = changes.filter(|changes| !changes.is_flushed);
        self.walk.changes =
            changes.ok_or(Error::fixed("ERR the data was replaced"))?.keys.into_iter();
        Ok(())
    }

    /// Returns whether it sent one. The last round sends one even if nothing has changed.
    fn send_batch(&mut self, member: &mut ShardMember, is_last_round: bool) -> bool {
        if self.unapplied.len() >= UNAPPLIED_BATCHES
            || self.sent() - self.stable >= UNSTABLE_BATCHES
        {
            return false;
        }
        self.gather(member);
        let pieces = self.pieces.take_batch();
        let is_last = is_last_round && self.has_sent_all();
        if pieces.is_empty() && !is_last {
            return false;
        }
        if is_last {
            self.phase = Phase::Finishing { has_sent_last: true };
        }
        let (id, number) = (self.plan.id(), self.sent() + 1);
        let stamp_ms = member.group().stamp_ms(member.now_ms);
        let letter = member.seal(Body::Batch(Batch { id, number, is_last, stamp_ms, pieces }));
        member.post.push((self.address.clone(), letter.clone()));
        self.unapplied.push_back(letter);
        self.sent_ms = member.now_ms;
        true
    }

    fn gather(&mut self, member: &ShardMember) {
        let (database, walk) = (member.keys(), &mut self.walk);
        while self.pieces.bytes() < BATCH_BYTES {
            if let Some(hash) = walk.hashes.pop() {
                let entry = database.with_hash(hash).inspect(|entry| self.pieces.add_key(entry));
                self.copied_keys += u64::from(entry.is_some());
            } else if let Some(slot) = walk.slots.pop() {
                walk.hashes.extend(database.slot_index().iter().flat_map(|it| it.hashes(slot)));
            } else if let Some((key, change)) = walk.changes.next() {
                self.pieces.add_change(database, &key, &change);
            } else {
                break;
            }
        }
    }

    /// The receiver answers an offer with its progress, so that also makes up for a lost report.
    fn resend_if_due(&mut self, member: &mut ShardMember) {
        let patience_ms = RESEND_MS * (1 + self.unapplied.len() as u64 / 4);
        if matches!(self.phase, Phase::Announcing(_))
            || member.now_ms.abs_diff(self.sent_ms) < patience_ms
        {
            return;
        }
        self.sent_ms = member.now_ms;
        member.send(&self.address, Body::Offer(self.plan.clone()));
        member.post.extend(self.unapplied.iter().map(|it| (self.address.clone(), it.clone())));
    }
}
