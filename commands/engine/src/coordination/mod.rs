//! Has one member, the lead, decide the commands that must not run twice: blocking pops,
//! XREADGROUP, and writes to the keys in `coordinate-keys`.
//!
//! Questions and answers are notes in the causal broadcast, which needs no protocol of its own:
//!
//! - The lead delivers a question after all that its caller had seen.
//! - An answer shares a message with its effect, so the caller has both or neither.
//! - Relay and retransmission are the broadcast's.
//!
//! There is no election. Each member asks the most senior member that it can reach, so the two
//! sides of a partition each have a lead, unless `coordinate-mode` is `strict`.

mod asking;
mod deciding;
mod give_back;
mod note;
mod scripts;
mod succession;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::mem;

use causeway_polog::Action;
use causeway_trcb::Dot;

pub(crate) use note::Ticket;

use crate::audience::topic;
use crate::engine::{Engine, Info};
use crate::session::ClientId;
use note::Note;
use succession::{Lead, Succession};

#[derive(Default)]
pub(crate) struct Coordinator {
    succession: Succession,
    asking: asking::Asking,
    deciding: deciding::Deciding,
    /// Notes wait here so that they never split another command's atomic unit.
    outbox: Vec<Note>,
}

impl Engine {
    /// Sends and reads notes, if there are any.
    #[inline]
    pub(crate) fn exchange_notes(&mut self, now_ms: u64) {
        while self.has_notes() && !self.is_loading() {
            for note in mem::take(&mut self.coordinator.outbox) {
                self.replica.begin(now_ms);
                self.issue_note(&note);
            }
            let bodies = mem::take(&mut self.audience.notes);
            self.read_notes(bodies.iter().filter_map(|body| Note::decode(body)).collect(), now_ms);
        }
    }

    fn has_notes(&self) -> bool {
        !self.coordinator.outbox.is_empty() || !self.audience.notes.is_empty()
    }

    /// Adds a note to the current atomic unit. This member reads it too, like any other.
    fn issue_note(&mut self, note: &Note) {
        let action = Action::Signal { topic: topic::COORDINATION, body: &note.encode() };
        self.writer(&Default::default(), 0).issue(&[], action);
    }

    fn read_notes(&mut self, notes: Vec<Note>, now_ms: u64) {
        // Only the last note about a ticket counts.
        let last_word: BTreeMap<_, _> = notes.iter().map(Note::ticket).zip(0..).collect();
        for (note, at) in notes.into_iter().zip(0..) {
            let is_current = last_word[&note.ticket()] == at;
            match note {
                Note::Question(question) => {
                    self.stop_serving(question.ticket);
                    self.consider(question, is_current, now_ms);
                }
                Note::Answer { ticket, reply, taken } => {
                    self.stop_serving(ticket);
                    self.coordinator.deciding.remember_answered(ticket);
                    self.take_answer(ticket, &reply, taken, now_ms);
                }
                Note::Return { ticket, lead, late_ms } => {
                    self.coordinator.deciding.remember_returned(ticket);
                    self.ask_again(ticket, lead, late_ms, now_ms);
                }
                Note::Withdrawal(ticket) => self.stop_serving(ticket),
                Note::Unwatch(caller) => self.drop_watcher(caller),
                Note::Marker => {}
            }
            self.serve_blocked(now_ms);
        }
    }

    /// Moves what is under way to whoever leads now.
    pub(crate) fn follow_lead(&mut self, now_ms: u64) -> Lead {
        let (succession, mode) = (&mut self.coordinator.succession, self.settings.coordinate_mode);
        let old_lead = succession.lead;
        let has_changed = succession.review(&self.replica, mode, now_ms);
        let lead = succession.lead;
        if has_changed {
            self.return_unreachable();
        }
        if (has_changed || lead != old_lead) && lead != Lead::Awaited {
            self.give_up_unreachable_scripts();
        }
        if lead != old_lead {
            self.readdress(now_ms);
        }
        lead
    }

    /// Returns a message of this member that follows every write applied here, the lead's too.
    pub(crate) fn follow_all_writes(&mut self) -> Dot {
        if !self.replica.is_alone() {
            self.issue_note(&Note::Marker);
        }
        self.replica.last_dot()
    }

    /// The clients that wait for the lead.
    pub(crate) fn asking_clients(&self) -> impl Iterator<Item = ClientId> {
        self.coordinator.asking.pending.keys().copied()
    }

    pub(crate) fn coordination_info(&self, info: &mut Info) {
        let Coordinator { succession, asking, .. } = &self.coordinator;
        let lead = succession.lead.origin(&self.replica);
        let lead = self
            .replica
            .broadcast()
            .members()
            .into_iter()
            .find(|member| Some(member.origin) == lead);
        info.field("coordinate_lead", lead.map(|member| member.name).unwrap_or_default());
        info.field("coordinate_forwarded", asking.last_serial);
        info.field("coordinate_pending", asking.pending.len());
        info.field("coordinate_given_back", asking.given_back);
    }
}
