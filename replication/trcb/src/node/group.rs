//! Routes what concerns this node's place in a group: recovering it, finding it and losing it.

use super::Node;
use crate::application::{Application, Deliver};
use crate::clock::Lead;
use crate::delivery::{RosterChange, State};
use crate::error::{Corrupt, Refusal};
use crate::format::control::{Applicant, Control};
use crate::format::frame::Frame;
use crate::format::message::record_dot;
use crate::format::record::{self, Record, Unsent};
use crate::format::state::Checkpoint;
use crate::format::vote::{Poll, Step, Vote};
use crate::membership::quorum::{self, Way};
use crate::membership::{Departure, Meeting, Next, SearchStep, UndeliveredWrites};
use crate::network::LinkId;
use crate::notices::Severity;
use crate::status::Phase;
use crate::tag::OriginId;

/// Recovery: a checkpoint if there is one, then the records after it, then the start.
impl Node {
    pub fn load_checkpoint(&mut self, bytes: &[u8]) -> Result<(), Corrupt> {
        let Checkpoint { state, vote, unsent, lead_ends_ms } = Checkpoint::decode(bytes)?;
        self.pipeline.restore(State::from_stored(state));
        self.voting.restore_vote(vote);
        self.undelivered = UndeliveredWrites::new(unsent);
        self.clock.restore_lead(Lead::ending_at(lead_ends_ms));
        Ok(())
    }

    /// Applies the next record of the log.
    pub fn replay<A: Application>(
        &mut self,
        bytes: &[u8],
        application: &mut A,
        deliver: Deliver<A>,
    ) -> Result<(), Corrupt> {
        let was_tracing = self.pipeline.is_tracing();
        self.pipeline.set_tracing(false);
        let outcome = match record_dot(bytes) {
            Some(_) => self.pipeline.open_logged(bytes, application).map(|message| {
                let Some(message) = message else { return };
                let change =
                    self.pipeline.deliver(message, Some(&mut |it| deliver(application, it)));
                self.follow_delivery(change);
                self.pipeline.finish_replayed(application);
            }),
            None => self.replay_record(bytes, application),
        };
        self.pipeline.set_tracing(was_tracing);
        outcome
    }

    /// Takes a recovered message back into memory if it is unstable, as a node without a log must.
    /// Give each origin's messages in order, after the last replay.
    pub fn restore_message(&mut self, record: bytes::Bytes) -> Result<(), Corrupt> {
        let state = self.pipeline.state();
        let is_unstable = |dot| state.delivered().contains(dot) && !state.stable().contains(dot);
        let is_needed = record_dot(&record).is_some_and(is_unstable);
        if is_needed { self.pipeline.restore_message(record) } else { Ok(()) }
    }

    /// Ends recovery, or stands for it where nothing is stored.
    pub fn start(
        &mut self,
        wall_ms: u64,
        application: &mut dyn Application,
    ) -> Result<(), Refusal> {
        self.joiner.abandon();
        self.release(application);
        application.settle();
        self.clock.start(wall_ms);
        let state = self.pipeline.state();
        let (roster, former) = (state.roster(), state.own());
        let stored_name = roster.get(former).map(|former| former.name.as_str());
        self.identity.start(wall_ms, stored_name.filter(|_| !roster.is_solitary()));
        self.identity.check_name(stored_name.filter(|_| !state.is_alone()))?;
        let has_left = roster.has_left();
        let is_unattached = roster.is_solitary() && !has_left && application.is_empty();
        let is_fresh = stored_name.is_none() || is_unattached;
        match stored_name {
            Some(_) if !state.is_live() => {
                self.return_to_group("this member was removed", None, roster.epoch());
                return Ok(());
            }
            Some(name) if name != self.identity.name() => self.found(has_left),
            Some(_) => self.begin_origin(|successor| Control::Start { successor, former }),
            None if !self.has_peer_list => self.found(false),
            None => {}
        }
        self.enter(if is_fresh && self.has_peer_list { Phase::Seeking } else { Phase::Member });
        self.raise_level();
        self.pipeline.restart_compaction();
        Ok(())
    }

    fn replay_record(
        &mut self,
        bytes: &[u8],
        application: &mut dyn Application,
    ) -> Result<(), Corrupt> {
        let (record, lead_ends_ms) = record::decode(bytes)?;
        self.clock.restore_lead(Lead::ending_at(lead_ends_ms));
        match record {
            Record::Becoming(origin) => self.pipeline.replay_new_origin(origin),
            Record::Promises(all, stable) => {
                self.pipeline.replay_promises(all, &stable, application)
            }
            Record::Vote(vote) => self.voting.restore_vote(vote),
            Record::Transfer(state) => self.joiner.begin_load(&state, application)?,
            Record::Chunk(chunk) => application.load_chunk(&chunk)?,
            Record::Joined { origin, unsent } => {
                let unsent = unsent.into_iter().map(Unsent::Message).collect();
                self.install(origin, unsent, application)?;
            }
            Record::Returned { origin, unsent } => self.install(origin, unsent, application)?,
            Record::Level => {}
        }
        Ok(())
    }

    /// Makes a transferred state take effect.
    pub(super) fn install(
        &mut self,
        origin: OriginId,
        unsent: Vec<Unsent>,
        application: &mut dyn Application,
    ) -> Result<(), Corrupt> {
        let state = self.joiner.take_state(origin)?;
        if state.roster().group() != self.pipeline.state().roster().group() {
            self.voting.restore_vote(Vote::default());
        }
        self.pipeline.install(state, origin);
        self.undelivered = UndeliveredWrites::new(unsent);
        application.finish_load();
        Ok(())
    }
}

/// Founding, joining and returning.
impl Node {
    pub(super) fn enter(&mut self, phase: Phase) {
        self.phase = phase;
        self.close_all();
        self.clear_inbox();
        self.network.forget_progress(self.clock.now_ms());
        self.network.redial_now();
        self.clock.request_tick();
    }

    pub(super) fn join(&mut self, address: &str) -> Result<(), Refusal> {
        if self.phase == Phase::Recovering || self.search.is_invited() {
            return Err(Refusal::new("this node is loading or joining already"));
        }
        self.search.invite(address.to_owned(), self.clock.now_ms());
        self.network.forget_answer(address);
        self.network.redial_now();
        self.clock.request_tick();
        Ok(())
    }

    pub(super) fn follow_invitation(&mut self) {
        let (is_receiving, now_ms) = (self.joiner.is_receiving(), self.clock.now_ms());
        if let Err(reason) = self.search.follow_invitation(&self.network, is_receiving, now_ms) {
            self.fail_invitation(reason);
        }
    }

    pub(super) fn fail_invitation(&mut self, reason: String) {
        self.search.fail_invitation(reason);
        let was_lone_master = self.pipeline.state().is_alone() && !self.search.is_returning();
        if self.phase == Phase::Seeking && was_lone_master {
            self.stand_alone();
        }
    }

    pub(super) fn meet_other_group(&mut self, link: LinkId, application: &dyn Application) {
        let (state, links) = (self.pipeline.state(), self.network.links());
        let is_empty = state.is_alone() && application.is_empty();
        match self.search.meet_other_group(link, &self.identity, state, links, is_empty) {
            Meeting::GoOver => {
                self.search.put_off_founding(self.clock.now_ms());
                self.enter(Phase::Seeking);
            }
            Meeting::FailInvitation(reason) => self.fail_invitation(reason),
            Meeting::Exit(text) => self.notices.add(Severity::Fatal, text),
            Meeting::Warn(text) => self.warn(text),
            Meeting::Ignore => {}
        }
        self.close(link);
    }

    pub(super) fn resync(&mut self, donor: &str) -> Result<(), Refusal> {
        self.view().find_member(donor)?;
        let cause = format!("asked to take the data of {donor}");
        self.return_to_group(&cause, Some(donor.to_owned()), self.view().epoch());
        Ok(())
    }

    /// Gives up this origin, to be sent the group's state and to issue again what the group lacks.
    pub(super) fn return_to_group(&mut self, cause: &str, donor: Option<String>, epoch: u64) {
        self.notices.add(Severity::Warning, format!("{cause}; returning by state transfer"));
        self.search.begin_return(donor, epoch, self.clock.now_ms());
        self.cancel_removals();
        self.enter(Phase::Seeking);
        self.undelivered.begin_gathering(self.pipeline.state());
    }

    pub(super) fn seek(&mut self) {
        if self.joiner.is_receiving() {
            return;
        }
        self.undelivered.gather(self.pipeline.state(), &mut self.log);
        if self.undelivered.is_gathering() {
            return;
        }
        let (roster, links) = (self.pipeline.state().roster(), self.network.links());
        let now_ms = self.clock.now_ms();
        self.close_each(self.search.links_to_retry(&self.identity, roster, links, now_ms));
        let roster = self.pipeline.state().roster();
        match self.search.next_step(&self.identity, roster, &self.network, now_ms) {
            SearchStep::Wait => {}
            SearchStep::Remind(text) => self.notices.add(Severity::Warning, text),
            SearchStep::ApplyTo(donor) => self.apply_to(donor),
            SearchStep::Found => {
                self.notices.add(Severity::Info, "founded a group");
                self.stand_alone();
            }
            SearchStep::FoundAgain => {
                let text = "every other member has lost its data; founded a group with this one's";
                self.notices.add(Severity::Warning, text);
                self.undelivered = UndeliveredWrites::new(self.undelivered.waiting());
                self.stand_alone();
            }
        }
    }

    fn stand_alone(&mut self) {
        self.search.give_up();
        self.levels.expect(self.network.links().hellos(), self.clock.now_ms());
        if !self.pipeline.state().is_alone() {
            self.found(false);
        }
        self.enter(Phase::Member);
        self.raise_level();
    }

    fn found(&mut self, has_left: bool) {
        self.begin_origin(|founder| Control::Found { founder, has_left });
    }

    /// Goes on as a new origin, whose first message is `first`.
    fn begin_origin(&mut self, first: impl FnOnce(Applicant) -> Control) {
        let applicant = self.identity.new_applicant();
        self.pipeline.begin_origin(applicant.origin, &mut self.log);
        self.pipeline.trace_start(self.identity.name());
        self.announce(&first(applicant));
        self.log.note_new_origin();
    }
}

/// Changes of the roster.
impl Node {
    pub(super) fn follow_roster_change(&mut self, change: &RosterChange) {
        match change.control {
            Control::Join(_) => self.network.note_join(self.clock.now_ms()),
            Control::Epoch { .. } => self.voting.end_epoch(),
            _ => {}
        }
        self.clock.request_tick();
        if self.phase != Phase::Member {
            return;
        }
        if let Some(text) = change.describe(self.pipeline.state().roster()) {
            self.notices.add(Severity::Info, text);
        }
        if change.closed.is_empty() {
            return;
        }
        // From here on, a closed origin's messages may come only from live ones.
        self.clear_inbox();
        self.judge_peers();
        let state = self.pipeline.state();
        if !state.is_live() && self.removals.has_handed_over() {
            self.removals.begin_farewell(self.clock.now_ms());
        } else if !state.is_live() {
            self.return_to_group("this member was removed", None, state.roster().epoch());
        }
    }

    pub(super) fn retire_settled(&mut self) {
        let retirement = self.pipeline.state().due_retirement();
        if let Some(control) = retirement.filter(|_| self.view().is_first_reachable()) {
            self.announce(&control);
        }
    }

    pub(super) fn raise_level(&mut self) {
        let (state, progress) = (self.pipeline.state(), self.network.progress());
        if self.phase == Phase::Member
            && let Some(level) = self.levels.due_rise(state, progress, self.clock.now_ms())
        {
            self.announce(&Control::Level(level));
        }
    }
}

/// Removal and voting.
impl Node {
    pub(super) fn leave(&mut self) -> Result<(), Refusal> {
        let (state, peers) = (self.pipeline.state(), self.network.peers());
        let (has_writes, now_ms) = (self.undelivered.has_waiting(), self.clock.now_ms());
        self.removals.begin_leave(self.phase, state, peers, has_writes, now_ms)?;
        self.network.hurry(now_ms);
        self.clock.request_tick();
        Ok(())
    }

    pub(super) fn forget(&mut self, name: &str, may_force: bool) -> Result<(), Refusal> {
        let (origin, member) = self.view().find_member(name)?;
        let (state, peers) = (self.pipeline.state(), self.network.peers());
        match quorum::way_to_forget(origin, name, may_force, state, peers)? {
            Way::ByVote => {
                self.removals.forget(member.membership, self.clock.now_ms());
                self.clock.request_tick();
            }
            Way::ByForce => self.announce(&quorum::forced_removal(member.membership, state, peers)),
        }
        Ok(())
    }

    pub(super) fn pursue_removals(&mut self) {
        let (state, now_ms) = (self.pipeline.state(), self.clock.now_ms());
        if self.removals.follow_leave(state, &self.network, now_ms) == Departure::Due {
            self.depart();
        }
        if self.limits.is_memory_full(&self.pipeline) {
            // Messages leave memory once they are on disk, and the rest once the peers have
            // reported.
            self.log.request_sync();
            self.network.hurry(now_ms);
        }
        let (state, network) = (self.pipeline.state(), &self.network);
        self.removals.expire(state.roster(), now_ms);
        let is_loading = |name: &str| self.donor.is_serving(name, network.links());
        let overdue = self.limits.enforce(&self.pipeline, network, is_loading, now_ms);
        if let Some(refusal) = self.limits.write_refusal() {
            self.notices.warn_rarely(format!("refusing writes: {refusal}"), now_ms);
        }
        if self.phase != Phase::Member || !state.is_live() {
            return;
        }
        let (requested, own) = (self.removals.requested(&overdue, state, network), &self.identity);
        if let Some(poll) = self.voting.propose(requested, overdue, own, state, network, now_ms) {
            self.ask_voters(poll);
        }
        while let Some((proposer, answer)) = self.voting.next_answer(&self.log) {
            match proposer {
                Some(link) => self.queue(link, &Frame::Poll(answer)),
                None => self.count_answer(self.identity.name().to_owned(), answer),
            }
        }
    }

    pub(super) fn receive_poll(&mut self, link: LinkId, poll: Poll) {
        let Some(peer) = self.network.peers().get(link) else { return };
        match poll.step {
            _ if !self.pipeline.state().roster().is_live(peer.origin()) => {}
            Step::Prepare | Step::Accept(_) => self.vote(Some(link), poll),
            _ => self.count_answer(peer.name().to_owned(), poll),
        }
    }

    fn ask_voters(&mut self, poll: Poll) {
        for link in self.network.peers().links() {
            self.queue(link, &Frame::Poll(poll.clone()));
        }
        self.vote(None, poll);
    }

    fn vote(&mut self, proposer: Option<LinkId>, poll: Poll) {
        if self.voting.may_vote(&poll, &self.identity, self.pipeline.state().roster()) {
            self.voting.cast_vote(proposer, poll, &mut self.log);
            self.clock.request_tick();
        }
    }

    fn count_answer(&mut self, voter: String, answer: Poll) {
        let roster = self.pipeline.state().roster();
        match self.voting.count_answer(&voter, answer, roster) {
            Next::Wait => {}
            Next::Ask(poll) => self.ask_voters(poll),
            Next::Enact(decree) => self.announce(&quorum::agreed_epoch(decree, roster)),
        }
    }

    /// Acts on another member's claim that this origin is no member.
    pub(super) fn accept_removal(&mut self, judge: String, epoch: u64) {
        if self.removals.has_handed_over() {
            return self.depart();
        }
        let cause = format!("{judge} says that this member was removed or has lost data");
        self.return_to_group(&cause, Some(judge), epoch);
    }

    /// Goes on as a lone master with the data that is here.
    fn depart(&mut self) {
        self.close_all();
        self.cancel_removals();
        self.removals.note_departed();
        self.found(true);
        self.enter(Phase::Member);
        self.notices.add(Severity::Info, "left the group; now a lone master");
    }

    fn cancel_removals(&mut self) {
        self.removals.cancel();
        self.voting.cancel();
        self.limits.reset();
    }
}
