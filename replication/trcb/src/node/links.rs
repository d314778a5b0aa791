//! Routes what concerns one link: its frames, its admission, and a state transfer over it.

use bytes::Bytes;

use super::Node;
use crate::application::Application;
use crate::error::{Corrupt, Refusal};
use crate::format::control::{Applicant, Control};
use crate::format::frame::{Frame, Hello, Part, Reason, Report, Standing, Unreadable};
use crate::format::message::record_dot;
use crate::identity::is_valid_name;
use crate::membership::admission::{self, Rejection, Stranger, Verdict};
use crate::network::{Admitted, Dishonest, LinkId, NameCheck, Queued, Starvation};
use crate::notices::Severity;
use crate::status::Phase;
use crate::tag::OriginId;
use crate::transfer::Received;

/// Frames.
impl Node {
    /// Appends about `budget_bytes` of frames at most. Returns false if they are the link's last.
    pub fn poll_transmit(
        &mut self,
        link: LinkId,
        budget_bytes: usize,
        out: &mut Vec<Bytes>,
        application: &mut dyn Application,
    ) -> bool {
        let (first, state, now_ms) = (out.len(), self.pipeline.state(), self.clock.now_ms());
        self.network.take_queued(link, out);
        self.network.send_messages(link, state, &mut self.log, budget_bytes, out);
        if self.network.peers().is_report_due(link, now_ms) {
            let support = self.levels.support(state, now_ms);
            let report = self.network.report(link, state, &self.log, support, &self.clock);
            out.extend(report.map(|report| report.encode()));
        }
        self.donor.send_parts(link, application, budget_bytes, out);
        if out.len() > first {
            self.network.note_spoke(link, now_ms);
        }
        self.network.links().is_open(link)
    }

    pub(super) fn receive(
        &mut self,
        link: LinkId,
        bytes: Bytes,
        application: &mut dyn Application,
    ) {
        self.network.note_heard(link, self.clock.now_ms());
        if bytes.is_empty() || !self.network.links().is_open(link) {
            return;
        }
        let outcome = match record_dot(&bytes) {
            Some(_) => self.pipeline.open_received(bytes, application).map(|message| {
                let peer = self.network.peers().get(link);
                if peer.is_some_and(|peer| peer.is_source_of(message.dot.origin)) {
                    self.pipeline.receive(message);
                }
            }),
            None => Frame::decode(&bytes).and_then(|it| self.receive_frame(link, it, application)),
        };
        if let Err(fault) = outcome {
            let other = self.network.links().describe(link);
            self.warn(format!("closed the link to {other}: {fault}"));
            self.close(link);
        }
    }

    fn receive_frame(
        &mut self,
        link: LinkId,
        frame: Frame,
        application: &mut dyn Application,
    ) -> Result<(), Unreadable> {
        self.clock.request_tick();
        match frame {
            Frame::Hello(hello) if !is_valid_name(&hello.name) => {
                return Err(Unreadable::Malformed);
            }
            Frame::Hello(hello) if self.network.links().hello(link).is_none() => {
                self.network.receive_hello(link, hello, self.identity.process());
                self.judge_stranger(link, application);
            }
            Frame::Hello(_) | Frame::Ping => {}
            Frame::Refuse(reason) => self.receive_refusal(link, reason),
            Frame::Report(report) => self.receive_report(link, *report),
            Frame::Poll(poll) => self.receive_poll(link, poll),
            Frame::Apply(applicant) => self.receive_application(link, applicant),
            Frame::Part(index, part) => {
                let outcome = self.receive_part(link, index, part, application);
                outcome.map_err(|_| Unreadable::Malformed)?;
            }
        }
        Ok(())
    }

    fn receive_report(&mut self, link: LinkId, report: Report) {
        let (state, now_ms) = (self.pipeline.state(), self.clock.now_ms());
        match self.network.receive_report(link, report, state, &mut self.notices, now_ms) {
            Ok(promises) => promises.into_iter().for_each(|it| self.pipeline.receive_phantom(it)),
            Err(Dishonest) => self.close(link),
        }
    }

    pub(super) fn queue(&mut self, link: LinkId, frame: &Frame) {
        if self.network.queue(link, frame) == Queued::OverLimit {
            self.close(link);
        }
    }
}

/// Opening and closing.
impl Node {
    pub(super) fn dial(&mut self) {
        let (name, state) = (self.identity.name(), self.pipeline.state());
        let addresses = (self.can_greet() && !self.joiner.is_receiving())
            .then(|| self.network.missing_addresses(name, state, self.search.addresses()));
        for link in self.network.dial(addresses.unwrap_or_default(), self.clock.now_ms()) {
            self.greet(link);
        }
    }

    pub(super) fn greet(&mut self, link: LinkId) {
        if !self.can_greet() {
            return;
        }
        let state = self.pipeline.state();
        let standing = match self.phase {
            Phase::Member => Standing::Member(Box::new(admission::credentials(state))),
            _ if self.search.is_returning() || self.joiner.is_receiving() => Standing::Joining,
            _ => Standing::Fresh,
        };
        let (name, process) = (self.identity.name().to_owned(), self.identity.process());
        let support = self.levels.support(state, self.clock.now_ms());
        self.queue(link, &Frame::Hello(Hello { name, process, link: link.0, standing, support }));
    }

    fn can_greet(&self) -> bool {
        self.phase != Phase::Recovering && self.log.knows_origin()
    }

    pub(super) fn tend_links(&mut self, application: &mut dyn Application) {
        self.close_each(self.network.links().timed_out(self.clock.now_ms()));
        for link in self.network.links().select(|link| !link.has_greeted()) {
            self.greet(link);
        }
        for link in self.network.links().owing_heartbeat(self.clock.now_ms()) {
            // If a transfer's first or last frame was lost, a ping would keep it waiting for ever.
            if !self.network.peers().has(link) && !self.donor.has_sent(link) {
                self.queue(link, &self.joiner.unanswered_application(link).unwrap_or(Frame::Ping));
            }
        }
        for link in self.network.links().select(|link| link.hello().is_some()) {
            if !self.network.peers().has(link) && !self.donor.uses(link) && !self.joiner.uses(link)
            {
                self.judge_stranger(link, application);
            }
        }
    }

    pub(super) fn set_paused(&mut self, names: &[&str], is_paused: bool) -> Result<(), Refusal> {
        for name in names.iter().filter(|name| is_paused || !self.network.pauses().has(name)) {
            self.view().seat(name)?;
        }
        let cut = self.network.set_paused(names, is_paused);
        self.close_each(cut);
        self.network.redial_now();
        self.dial();
        Ok(())
    }

    pub(super) fn close(&mut self, link: LinkId) {
        if !self.network.links().is_open(link) {
            return;
        }
        self.network.close(link, self.pipeline.state(), &mut self.notices, self.clock.now_ms());
        self.donor.end(link);
        if self.joiner.uses(link) {
            self.joiner.break_off(&mut self.notices);
            self.search.put_off_founding(self.clock.now_ms());
            self.close_all();
        }
        self.clock.request_tick();
    }

    pub(super) fn close_each(&mut self, links: Vec<LinkId>) {
        links.into_iter().for_each(|link| self.close(link));
    }

    pub(super) fn close_all(&mut self) {
        self.close_each(self.network.links().ids().collect());
    }
}

/// Admission.
impl Node {
    fn judge_stranger(&mut self, link: LinkId, application: &dyn Application) {
        let links = self.network.links();
        let Some(open) = links.get(link).filter(|open| open.has_greeted()) else { return };
        let Some(hello) = open.hello() else { return };
        let stranger = Stranger {
            hello,
            waited_ms: open.age_ms(self.clock.now_ms()),
            is_paused: self.network.pauses().has(&hello.name),
            is_invited: self.search.is_invited_by(link, links),
        };
        let state = self.pipeline.state();
        match admission::judge_stranger(&stranger, &self.identity, self.phase, state) {
            Verdict::Admit(origin) => self.admit(link, origin),
            Verdict::Wait => {}
            Verdict::Reject(rejection) => self.reject(link, &rejection),
            Verdict::OtherGroup => self.meet_other_group(link, application),
        }
    }

    /// Drops the peers that a change of the roster has left outside.
    pub(super) fn judge_peers(&mut self) {
        for link in self.network.peers().links() {
            if let Some(its) = self.network.links().hello(link).and_then(Hello::credentials)
                && let Err(rejection) = admission::judge_peer(its, self.pipeline.state())
            {
                self.reject(link, &rejection);
            }
        }
    }

    fn admit(&mut self, link: LinkId, origin: OriginId) {
        if !self.pipeline.state().roster().is_live(origin) {
            match self.network.check_name(link) {
                NameCheck::Free => {}
                NameCheck::Taken => return self.reject(link, &Rejection::DuplicateName),
                NameCheck::InDoubt => return,
            }
        }
        match self.network.admit(link, origin, self.identity.process()) {
            Admitted::Peer { replaces } => {
                replaces.into_iter().for_each(|rival| self.close(rival));
                self.choose_sources();
            }
            Admitted::Outranked => self.close(link),
        }
    }

    fn reject(&mut self, link: LinkId, rejection: &Rejection) {
        let (roster, other) = (self.pipeline.state().roster(), self.network.links().describe(link));
        let (warning, reason) = (rejection.warning(&other, roster), rejection.reason(roster));
        warning.into_iter().for_each(|text| self.warn(text));
        reason.into_iter().for_each(|reason| self.queue(link, &Frame::Refuse(reason)));
        self.close(link);
    }

    fn receive_refusal(&mut self, link: LinkId, reason: Reason) {
        let Some(hello) = self.network.links().hello(link) else { return self.close(link) };
        let group = self.pipeline.state().roster().group();
        let is_of_group = hello.credentials().is_some_and(|its| its.group == group);
        match reason {
            Reason::Duplicate => self.lose_name(link),
            Reason::Removed { epoch } if self.phase == Phase::Member && is_of_group => {
                self.accept_removal(hello.name.clone(), epoch);
            }
            Reason::Removed { .. } => {}
        }
        self.close(link);
    }

    fn lose_name(&mut self, link: LinkId) {
        let text = format!(
            "the member name {:?} is in use, says {}: give this node another with --name",
            self.identity.name(),
            self.network.links().describe(link)
        );
        if self.search.is_invited() {
            self.fail_invitation(text);
        } else {
            self.notices.add(Severity::Fatal, text);
        }
    }

    pub(super) fn choose_sources(&mut self) {
        let outcome = self.network.choose_sources(self.pipeline.state(), self.clock.now_ms());
        if let Err(Starvation { donor }) = outcome {
            self.return_to_group("no member can send a message that is missing here", donor, 0);
        }
    }
}

/// State transfer.
impl Node {
    fn receive_application(&mut self, link: LinkId, applicant: Applicant) {
        let is_sound = |hello| admission::is_sound_application(&applicant, hello, &self.identity);
        if self.phase == Phase::Member && self.network.links().hello(link).is_some_and(is_sound) {
            self.donor.receive_application(link, applicant);
        } else {
            self.close(link);
        }
    }

    pub(super) fn serve_applicants(&mut self, application: &mut dyn Application) {
        for link in self.donor.links() {
            if let Some(applicant) = self.donor.applicant(link).cloned()
                && let Err(rejection) = self.sponsor(link, applicant)
            {
                self.reject(link, &rejection);
            }
            let state = self.pipeline.state();
            match self.donor.announced(link) {
                Some(origin) if !state.roster().is_live(origin) => self.close(link),
                Some(_) => self.donor.try_to_begin(link, state, &self.log, application),
                None => {}
            }
        }
    }

    /// Announces an applicant, unless its name is still in doubt.
    fn sponsor(&mut self, link: LinkId, applicant: Applicant) -> Result<(), Rejection> {
        let (roster, origin) = (self.pipeline.state().roster(), applicant.origin);
        if self.network.links().hello(link).is_some_and(|its| admission::is_too_old(its, roster)) {
            return Err(Rejection::OldBuild);
        }
        match self.network.check_name(link) {
            NameCheck::Free => admission::judge_applicant(&applicant, roster)?,
            NameCheck::Taken => return Err(Rejection::DuplicateName),
            NameCheck::InDoubt => return Ok(()),
        }
        if self.removals.is_leaving() || self.withholds_state {
            return Err(Rejection::Unexplained);
        }
        self.announce(&Control::Join(applicant));
        self.donor.note_announced(link, origin, self.log.request_sync());
        Ok(())
    }

    pub(super) fn apply_to(&mut self, donor: LinkId) {
        // Those that were told that this node is fresh must not found a group because of that.
        self.close_each(self.network.links().ids().filter(|&link| link != donor).collect());
        let applicant = self.identity.new_applicant();
        self.queue(donor, &Frame::Apply(applicant.clone()));
        self.joiner.note_applied(donor, applicant, self.clock.now_ms());
    }

    fn receive_part(
        &mut self,
        link: LinkId,
        index: u64,
        part: Part,
        application: &mut dyn Application,
    ) -> Result<(), Corrupt> {
        match self.joiner.receive(link, index, &part) {
            Received::Useless => {}
            Received::AfterGap => self.close(link),
            Received::Next(origin) => {
                let (links, now_ms) = (self.network.links(), self.clock.now_ms());
                self.joiner.report_progress(links, &mut self.notices, now_ms);
                match part {
                    Part::End => self.finish_transfer(link, origin, application)?,
                    part => self.joiner.load(part, &mut self.log, application)?,
                }
            }
        }
        Ok(())
    }

    fn finish_transfer(
        &mut self,
        link: LinkId,
        origin: OriginId,
        application: &mut dyn Application,
    ) -> Result<(), Corrupt> {
        let (former, unsent) = (self.pipeline.state(), self.undelivered.gathered_and_waiting());
        let is_first_join = former.roster().is_solitary() || former.delivered().is_empty();
        self.install(origin, unsent.clone(), application)?;
        self.log.append_join(self.pipeline.state(), unsent);
        self.pipeline.trace_start(self.identity.name());
        let donor = self.network.links().describe(link);
        self.notices.add(Severity::Info, format!("joined the group through {donor}"));
        self.joiner.complete(!(is_first_join && application.is_empty()));
        self.search.succeed();
        self.enter(Phase::Member);
        Ok(())
    }
}
