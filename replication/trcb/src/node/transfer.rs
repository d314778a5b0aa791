//! State transfer, from both ends.
//!
//! The donor announces the joiner and then sends its state, so whatever is stable anywhere is in
//! that state. The joiner logs the parts as they come, and they take effect with the last one. If
//! the donor dies, the joiner applies to another member under a new origin.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;

use super::admission::Name;
use super::stranded::plain_messages;
use super::{Application, Level, LinkId, Node, Phase};
use crate::frame::{Frame, Part, Unreadable};
use crate::record::{self, Record, State, Unsent};
use crate::roster::{Applicant, Control, MAX_MEMBERS};
use crate::{Corrupt, FeatureLevel, OriginId, record_dot};

const PROGRESS_MS: u64 = 2000;

#[derive(Default)]
pub struct Transfers {
    joiners: BTreeMap<LinkId, Joiner>,
    request: Option<Request>,
    /// The state that is being loaded, from a link or from the log.
    incoming: Option<State>,
    pub received: u64,
}

enum Joiner {
    Applied(Applicant),
    /// Waits for this position of the log, and for the application to be free for a snapshot.
    Announced(OriginId, u64),
    Sending(Outgoing),
    Served,
}

struct Outgoing {
    index: u64,
    state: Option<Bytes>,
    has_chunks: bool,
    messages: VecDeque<Bytes>,
}

struct Request {
    link: LinkId,
    applicant: Applicant,
    next_index: u64,
    bytes: u64,
    reported_at: u64,
}

impl Transfers {
    pub fn is_receiving(&self) -> bool {
        self.request.is_some()
    }

    pub fn received_bytes(&self) -> Option<u64> {
        self.request.as_ref().map(|request| request.bytes)
    }

    pub fn is_sending(&self, link: LinkId) -> bool {
        matches!(self.joiners.get(&link), Some(Joiner::Sending(_)))
    }

    /// What keeps a quiet link alive. If a first or last frame was lost, it must not be a ping.
    pub fn heartbeat(&self, link: LinkId) -> Option<Frame> {
        match (&self.request, self.joiners.get(&link)) {
            (Some(request), _) if request.link == link && request.next_index == 0 => {
                Some(Frame::Apply(request.applicant.clone()))
            }
            (_, Some(Joiner::Served)) => None,
            _ => Some(Frame::Ping),
        }
    }

    pub fn uses(&self, link: LinkId) -> bool {
        self.joiners.contains_key(&link) || self.request.as_ref().is_some_and(|r| r.link == link)
    }
}

/// The donor.
impl<A: Application> Node<A> {
    pub(super) fn receive_application(&mut self, link: LinkId, applicant: Applicant) {
        let is_sound = self.hello_on(link).is_some_and(|hello| {
            hello.credentials().is_none()
                && hello.name == applicant.name
                && hello.name != self.config.name
        });
        if is_sound && self.phase == Phase::Member {
            self.transfers.joiners.entry(link).or_insert(Joiner::Applied(applicant));
        } else {
            self.close(link);
        }
    }

    pub(super) fn serve_applicants(&mut self) {
        for link in self.transfers.joiners.keys().copied().collect::<Vec<_>>() {
            if let Some(Joiner::Applied(applicant)) = self.transfers.joiners.get(&link) {
                self.sponsor(link, applicant.clone());
            }
            let Some(&Joiner::Announced(origin, position)) = self.transfers.joiners.get(&link)
            else {
                continue;
            };
            if !self.state.roster.is_live(origin) {
                self.close(link);
            } else if self.log.is_synced(position) && self.application.begin_snapshot() {
                let outgoing = Outgoing {
                    index: 0,
                    state: Some(self.state.encode().into()),
                    has_chunks: true,
                    messages: self.state.archive.in_memory().cloned().collect(),
                };
                self.transfers.joiners.insert(link, Joiner::Sending(outgoing));
            }
        }
    }

    fn sponsor(&mut self, link: LinkId, applicant: Applicant) {
        if self.hello_on(link).is_some_and(|hello| hello.support.build < self.level()) {
            return self.refuse_old_build(link);
        }
        match self.check_name(link) {
            Name::Free => {}
            Name::Taken => return self.refuse_duplicate(link),
            Name::InDoubt => return,
        }
        let (roster, origin) = (&self.state.roster, applicant.origin);
        if roster.live().filter(|(_, other)| other.name != applicant.name).count() >= MAX_MEMBERS {
            self.warn(format!(
                "refused {}: a group has at most {MAX_MEMBERS} members",
                applicant.name
            ));
            return self.close(link);
        }
        if self.is_leaving() || roster.get(origin).is_some() || roster.has_ended(origin) {
            return self.close(link);
        }
        self.announce(&Control::Join(applicant));
        let position = self.log.hurry();
        self.transfers.joiners.entry(link).and_modify(|j| *j = Joiner::Announced(origin, position));
    }

    pub(super) fn transmit_to_joiner(&mut self, link: LinkId, budget: usize, out: &mut Vec<Bytes>) {
        let Some(joiner) = self.transfers.joiners.get_mut(&link) else { return };
        let mut bytes = 0;
        while let Joiner::Sending(outgoing) = joiner
            && bytes <= budget
        {
            let (index, part) = (outgoing.index, outgoing.next_part(&mut self.application));
            outgoing.index += 1;
            if matches!(part, Part::End) {
                *joiner = Joiner::Served;
            }
            let frame = Frame::Part(index, part).encode();
            bytes += frame.len();
            out.push(frame);
        }
    }

    /// Cleans up after a closed link.
    pub(super) fn end_transfers(&mut self, link: LinkId) {
        if let Some(Joiner::Sending(Outgoing { has_chunks: true, .. })) =
            self.transfers.joiners.remove(&link)
        {
            self.application.abort_snapshot();
        }
        if self.transfers.request.take_if(|request| request.link == link).is_some() {
            if self.transfers.incoming.is_some() {
                self.notify(
                    Level::Warning,
                    "the state transfer broke off; trying again".to_owned(),
                );
            }
            self.abandon_incoming();
            self.search.put_off_founding(self.now);
            self.close_where(|_| true);
        }
    }
}

impl Outgoing {
    fn next_part(&mut self, application: &mut impl Application) -> Part {
        if let Some(state) = self.state.take() {
            return Part::State(state);
        }
        if self.has_chunks {
            match application.snapshot_chunk() {
                Some(chunk) => return Part::Chunk(chunk.into()),
                None => self.has_chunks = false,
            }
        }
        self.messages.pop_front().map_or(Part::End, Part::Message)
    }
}

/// The joiner.
impl<A: Application> Node<A> {
    pub(super) fn apply_to(&mut self, link: LinkId) {
        // Those that were told that this node is fresh must not found a group on its word.
        self.close_where(|other| other != link);
        let applicant = self.new_applicant();
        self.queue(link, &Frame::Apply(applicant.clone()));
        let reported_at = self.now;
        self.transfers.request =
            Some(Request { link, applicant, next_index: 0, bytes: 0, reported_at });
    }

    pub(super) fn receive_part(
        &mut self,
        link: LinkId,
        index: u64,
        part: Part,
    ) -> Result<(), Unreadable> {
        let Some(request) = self.transfers.request.as_mut().filter(|r| r.link == link) else {
            return Ok(());
        };
        if index != request.next_index {
            if index > request.next_index {
                self.close(link);
            }
            return Ok(());
        }
        request.next_index += 1;
        if let Part::State(bytes) | Part::Chunk(bytes) | Part::Message(bytes) = &part {
            request.bytes += bytes.len() as u64;
        }
        let (origin, megabytes) = (request.applicant.origin, request.bytes >> 20);
        if self.now >= request.reported_at + PROGRESS_MS {
            request.reported_at = self.now;
            self.notify(
                Level::Info,
                format!("{megabytes} MB received from {}", self.describe(link)),
            );
        }
        self.load_part(link, origin, part).map_err(|_| Unreadable::Malformed)
    }

    fn load_part(&mut self, link: LinkId, origin: OriginId, part: Part) -> Result<(), Corrupt> {
        match (part, &mut self.transfers.incoming) {
            (Part::State(state), None) => {
                self.begin_incoming(&state)?;
                self.log_record(&Record::Transfer(state));
            }
            (Part::Chunk(chunk), Some(_)) => {
                self.application.load_chunk(&chunk)?;
                self.log_record(&Record::Chunk(chunk));
            }
            (Part::Message(message), Some(state)) => {
                let dot = record_dot(&message).filter(|&dot| state.graph.delivered().contains(dot));
                state.archive.restore(dot.ok_or(Corrupt("a stray message"))?, message);
            }
            (Part::End, Some(_)) => self.finish_transfer(link, origin)?,
            _ => return Err(Corrupt("a state transfer out of order")),
        }
        Ok(())
    }

    fn finish_transfer(&mut self, link: LinkId, origin: OriginId) -> Result<(), Corrupt> {
        let stranded = self.salvage.all();
        let is_first_join = self.state.roster.is_solitary || self.delivered().is_empty();
        self.install(origin, stranded.clone())?;
        match plain_messages(&stranded) {
            Some(stranded) => self.log_record(&Record::Joined { origin, stranded }),
            None => self.log_encoded(|| {
                record::encode_at(FeatureLevel::TWO, &Record::Returned { origin, stranded }, &())
            }),
        }
        for message in self.state.archive.in_memory().cloned().collect::<Vec<_>>() {
            self.log_bytes(message);
        }
        self.log.note_new_origin();
        self.trace_start();
        self.notify(Level::Info, format!("joined the group through {}", self.describe(link)));
        self.transfers.request = None;
        self.transfers.received += u64::from(!(is_first_join && self.application.is_empty()));
        self.search.succeed();
        self.enter(Phase::Member);
        Ok(())
    }

    pub(super) fn begin_incoming(&mut self, state: &[u8]) -> Result<(), Corrupt> {
        self.transfers.incoming = Some(State::decode(state)?);
        self.application.begin_load();
        Ok(())
    }

    pub(super) fn abandon_incoming(&mut self) {
        if self.transfers.incoming.take().is_some() {
            self.application.abort_load();
        }
    }

    pub(super) fn install(
        &mut self,
        origin: OriginId,
        stranded: Vec<Unsent>,
    ) -> Result<(), Corrupt> {
        let state = self.transfers.incoming.take_if(|state| state.roster.is_live(origin));
        let mut state = state.ok_or(Corrupt("a state transfer that is not for this node"))?;
        if state.roster.group != self.state.roster.group {
            self.removals.vote = Default::default();
        }
        state.graph.continue_as(origin);
        state.clock = state.clock.max(self.state.clock);
        self.state = state;
        self.salvage.reset(stranded);
        self.application.finish_load();
        self.restart_compaction();
        self.take_place();
        Ok(())
    }
}
