//! Leads one check: puts each question to all voters, and waits for their responses.

use std::collections::BTreeMap;

use causeway_replica::Replica;
use causeway_trcb::{OriginId, View};

use super::format::{Content, Summary};
use super::respondent::Respondent;
use super::search::{Next, Search};
use crate::verification::exchange::Response;
use crate::verification::findings::{Findings, Voter};

/// The check goes on without a voter that owes a response and is silent for this long.
pub(super) const PATIENCE_MS: u64 = 60_000;
/// Questions are at least this far apart, which bounds the traffic.
const PAUSE_MS: u64 = 100;

pub(super) struct Check {
    pub search: Search,
    /// The checker answers its own questions as any other voter does.
    pub own: Respondent,
    seats: BTreeMap<OriginId, Seat>,
    /// This is the number of the question that is under way.
    asked: Option<u64>,
    ask_at_ms: u64,
}

struct Seat {
    voter: Voter,
    heard_ms: u64,
    response: Option<Response>,
}

pub(super) enum Step {
    Wait,
    Say(Content),
    Finish(Summary),
    /// No other member is left to compare with.
    Abandon,
}

impl Check {
    /// Starts a check among the members in reach.
    pub fn new(group: View, findings: &Findings, now_ms: u64) -> Self {
        let seats = group.presences().filter(|it| it.is_reachable).map(|member| {
            let voter = Voter { name: member.name.to_owned(), origin: member.origin };
            (member.origin, Seat { voter, heard_ms: now_ms, response: None })
        });
        let (search, own) = (Search::new(findings), Respondent::default());
        Self { search, own, seats: seats.collect(), asked: None, ask_at_ms: now_ms }
    }

    pub fn hear(&mut self, sender: OriginId, content: Content, now_ms: u64) {
        let Some(seat) = self.seats.get_mut(&sender) else { return };
        seat.heard_ms = now_ms;
        match content {
            Content::Tell { number, .. } if self.asked != Some(number) => {}
            Content::Tell { response, .. } if self.search.fits(&response) => {
                seat.response = Some(response)
            }
            Content::Tell { .. } | Content::Decline => drop(self.seats.remove(&sender)),
            Content::Ask { .. } | Content::Working | Content::Report { .. } => {}
        }
    }

    /// `questions` counts this member's questions.
    pub fn advance(
        &mut self,
        replica: &Replica,
        findings: &mut Findings,
        questions: &mut u64,
        now_ms: u64,
    ) -> Step {
        let own = replica.broadcast().origin();
        self.seats.retain(|&origin, seat| {
            let is_silent = seat.response.is_none() && now_ms - seat.heard_ms >= PATIENCE_MS;
            origin == own || (!is_silent && is_in_reach(origin, replica.broadcast()))
        });
        if self.seats.len() < 2 {
            return Step::Abandon;
        }
        if self.asked.is_some() {
            return self.conclude(replica, findings);
        }
        if now_ms < self.ask_at_ms {
            return Step::Wait;
        }
        match self.search.next(*questions, replica.dataset(), findings) {
            Next::Nothing => Step::Wait,
            Next::End => Step::Finish(Summary {
                members: self.seats.len(),
                busy_keys: self.search.busy_keys,
            }),
            Next::Ask(question) => {
                (self.asked, self.ask_at_ms) = (Some(question.number), now_ms + PAUSE_MS);
                *questions += 1;
                self.seats.values_mut().for_each(|seat| seat.heard_ms = now_ms);
                self.own.take_question(question.clone());
                Step::Say(Content::Ask { voters: self.seats.keys().copied().collect(), question })
            }
        }
    }

    fn conclude(&mut self, replica: &Replica, findings: &mut Findings) -> Step {
        let responses = self.seats.values().map(|it| Some((&it.voter, it.response.as_ref()?)));
        let Some(mut responses) = responses.collect::<Option<Vec<_>>>() else { return Step::Wait };
        responses.sort_by(|(one, _), (other, _)| one.name.cmp(&other.name));
        let before = findings.clone();
        self.search.conclude(&responses, self.own.tree(), replica, findings);
        self.seats.values_mut().for_each(|seat| seat.response = None);
        self.asked = None;
        if *findings == before {
            return Step::Wait;
        }
        Step::Say(Content::Report { findings: findings.clone(), summary: None })
    }
}

pub(super) fn is_in_reach(origin: OriginId, group: View) -> bool {
    group.succession().any(|member| member == (origin, true))
}
