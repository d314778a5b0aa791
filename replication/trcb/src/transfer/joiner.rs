//! The receiving end of a state transfer, from a link or, in a replay, from the log.

use crate::application::Application;
use crate::delivery::{Log, State};
use crate::error::Corrupt;
use crate::format::control::Applicant;
use crate::format::frame::{Frame, Part};
use crate::format::record::Record;
use crate::format::state::StoredState;
use crate::network::{LinkId, Links};
use crate::notices::{Notices, Severity};
use crate::tag::OriginId;

/// The operator is told this often how far a transfer has got.
const PROGRESS_MS: u64 = 2000;

#[derive(Default)]
pub struct Joiner {
    request: Option<Request>,
    /// The state that is being loaded.
    incoming: Option<State>,
    /// The application holds chunks of a transfer that will not end.
    is_load_abandoned: bool,
    /// How many transfers have completed, apart from a first one that brought no data.
    completed: u64,
}

struct Request {
    link: LinkId,
    applicant: Applicant,
    next_index: u64,
    bytes: u64,
    reported_at_ms: u64,
}

/// Where a part stands in its transfer.
pub enum Received {
    /// The part is the next of the transfer that makes this node this origin.
    Next(OriginId),
    /// The part is a duplicate, or was not asked for.
    Useless,
    /// An earlier part was lost, so the link must be closed.
    AfterGap,
}

impl Joiner {
    pub fn is_receiving(&self) -> bool {
        self.request.is_some()
    }

    pub fn uses(&self, link: LinkId) -> bool {
        self.request.as_ref().is_some_and(|request| request.link == link)
    }

    pub fn received_bytes(&self) -> Option<u64> {
        self.request.as_ref().map(|request| request.bytes)
    }

    pub fn completed(&self) -> u64 {
        self.completed
    }

    /// The application that went out on this link, until the first part shows that it has arrived.
    pub fn unanswered_application(&self, link: LinkId) -> Option<Frame> {
        let request = self.request.as_ref().filter(|it| it.link == link && it.next_index == 0)?;
        Some(Frame::Apply(request.applicant.clone()))
    }

    pub fn note_applied(&mut self, link: LinkId, applicant: Applicant, now_ms: u64) {
        let request = Request { link, applicant, next_index: 0, bytes: 0, reported_at_ms: now_ms };
        self.request = Some(request);
    }

    /// Checks a part's number, and counts the part if it is the next.
    pub fn receive(&mut self, link: LinkId, index: u64, part: &Part) -> Received {
        match &mut self.request {
            Some(request) if request.link == link && index > request.next_index => {
                Received::AfterGap
            }
            Some(request) if request.link == link && index == request.next_index => {
                request.next_index += 1;
                if let Part::State(bytes) | Part::Chunk(bytes) | Part::Message(bytes) = part {
                    request.bytes += bytes.len() as u64;
                }
                Received::Next(request.applicant.origin)
            }
            _ => Received::Useless,
        }
    }

    pub fn report_progress(&mut self, links: &Links, notices: &mut Notices, now_ms: u64) {
        let is_due = |request: &&mut Request| now_ms >= request.reported_at_ms + PROGRESS_MS;
        if let Some(request) = self.request.as_mut().filter(is_due) {
            request.reported_at_ms = now_ms;
            let (megabytes, donor) = (request.bytes >> 20, links.describe(request.link));
            notices.add(Severity::Info, format!("{megabytes} MB received from {donor}"));
        }
    }

    /// Loads and logs any part but the last.
    pub fn load(
        &mut self,
        part: Part,
        log: &mut Log,
        application: &mut dyn Application,
    ) -> Result<(), Corrupt> {
        match (part, &mut self.incoming) {
            (Part::State(state), None) => {
                self.begin_load(&state, application)?;
                log.append(&Record::Transfer(state));
            }
            (Part::Chunk(chunk), Some(_)) => {
                application.load_chunk(&chunk)?;
                log.append(&Record::Chunk(chunk));
            }
            (Part::Message(message), Some(state)) => state.restore_message(message)?,
            _ => return Err(Corrupt("a state transfer out of order")),
        }
        Ok(())
    }

    pub fn begin_load(
        &mut self,
        state: &[u8],
        application: &mut dyn Application,
    ) -> Result<(), Corrupt> {
        self.incoming = Some(State::from_stored(StoredState::decode(state)?));
        application.begin_load();
        Ok(())
    }

    /// Takes the loaded state, in which this node must be the live origin `own`.
    pub fn take_state(&mut self, own: OriginId) -> Result<State, Corrupt> {
        let state = self.incoming.take_if(|state| state.roster().is_live(own));
        state.ok_or(Corrupt("a state transfer that is not for this node"))
    }

    /// Ends the request. A first join to a group without data does not count as a transfer.
    pub fn complete(&mut self, counts: bool) {
        self.request = None;
        self.completed += u64::from(counts);
    }

    /// Gives up the request whose link has closed. Call [`release`](Self::release) afterwards.
    pub fn break_off(&mut self, notices: &mut Notices) {
        if self.incoming.is_some() {
            notices.add(Severity::Warning, "the state transfer broke off; trying again");
        }
        self.abandon();
    }

    /// Drops what is loaded so far. Call [`release`](Self::release) afterwards.
    pub fn abandon(&mut self) {
        self.request = None;
        self.is_load_abandoned |= self.incoming.take().is_some();
    }

    /// Has the application drop the chunks of a transfer that will not end.
    pub fn release(&mut self, application: &mut dyn Application) {
        if std::mem::take(&mut self.is_load_abandoned) {
            application.abort_load();
        }
    }
}
