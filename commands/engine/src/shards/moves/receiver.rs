//! The member of the target that takes the keys of a move, and writes them to its group.

use causeway_store::keyspace::{SlotUse, slot_of};

use super::pieces;
use crate::shards::format::{Batch, Body, Move, Stage};
use crate::shards::member::{Barrier, ShardMember};
use crate::shards::registry::Field;

pub struct Receiver {
    plan: Move,
    /// This is the sender's address.
    pub address: String,
    pub heard_ms: u64,
    phase: Phase,
    applied: u64,
    stable: u64,
    /// This barrier follows so many batches.
    barrier: Option<(Barrier, u64)>,
}

#[derive(Clone, Copy)]
enum Phase {
    Announcing(Option<Barrier>),
    /// An earlier move may have left keys in the slots.
    Clearing,
    Receiving,
}

impl Receiver {
    pub fn start(member: &mut ShardMember, plan: Move, address: String) -> Self {
        member.record(Field::Arrival(plan.id()), &(Stage::Copying, &plan));
        let (phase, heard_ms) = (Phase::Announcing(None), member.now_ms);
        Self { plan, address, heard_ms, phase, applied: 0, stable: 0, barrier: None }
    }

    /// The move must not be undone. Returns whether more can be done at once.
    pub fn step(&mut self, member: &mut ShardMember) -> bool {
        match &mut self.phase {
            // Whoever clears up after another move must have stopped before any key arrives.
            Phase::Announcing(barrier) if meets_other_move(member, &self.plan) => *barrier = None,
            Phase::Announcing(barrier) => {
                if member.passes(barrier) {
                    self.phase = Phase::Clearing;
                    return true;
                }
            }
            Phase::Clearing if member.clear(self.plan.slots(), SlotUse::Arriving) => return true,
            Phase::Clearing => {
                self.phase = Phase::Receiving;
                self.report(member);
            }
            Phase::Receiving => {
                if let Some((_, count)) = self.barrier.take_if(|(it, _)| member.has_passed(*it)) {
                    self.stable = count;
                    self.report(member);
                }
                self.await_stability(member);
            }
        }
        false
    }

    /// The move must not be undone. A batch out of turn is dropped, and will be sent again.
    pub fn take(&mut self, member: &mut ShardMember, batch: &Batch) {
        self.heard_ms = member.now_ms;
        let is_next = matches!(self.phase, Phase::Receiving) && batch.number == self.applied + 1;
        if !is_next || member.group().is_memory_full() {
            return;
        }
        // List positions are made of stamps, so later pushes here need later stamps than theirs.
        member.data.replica.stamp_after(batch.stamp_ms, member.now_ms);
        member.write(|writer| {
            writer.next_stamp();
            for (key, piece) in &batch.pieces {
                if self.plan.slots().contains(slot_of(key)) {
                    pieces::apply(writer, key, piece);
                }
            }
            if batch.is_last {
                Field::Arrival(batch.id).raise(writer, &(Stage::Complete, &self.plan));
            }
        });
        self.applied += 1;
        self.report(member);
        self.await_stability(member);
    }

    pub fn report(&self, member: &mut ShardMember) {
        if let Phase::Receiving = self.phase {
            let (id, applied, stable) = (self.plan.id(), self.applied, self.stable);
            member.send(&self.address, Body::Progress { id, applied, stable });
        }
    }

    fn await_stability(&mut self, member: &mut ShardMember) {
        if self.barrier.is_none() && self.stable < self.applied {
            self.barrier = Some((member.set_barrier(), self.applied));
        }
    }
}

pub fn meets_other_move(member: &ShardMember, plan: &Move) -> bool {
    let mut all = member.registry.arrivals.values().chain(member.registry.departures.values());
    all.any(|(_, other)| other.id() != plan.id() && other.slots().overlaps(plan.slots()))
}
