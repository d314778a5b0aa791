//! The sending end of state transfers.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;

use crate::application::Application;
use crate::delivery::{Log, State};
use crate::format::control::Applicant;
use crate::format::frame::{Frame, Part};
use crate::network::{LinkId, Links};
use crate::tag::OriginId;

#[derive(Default)]
pub struct Donor {
    transfers: BTreeMap<LinkId, Transfer>,
    /// A link has closed in the middle of the application's snapshot.
    is_snapshot_abandoned: bool,
}

/// The stages of one transfer, in order.
enum Transfer {
    Applied(Applicant),
    /// The transfer waits for the announcement to be synced, and for the application to be free.
    Announced {
        origin: OriginId,
        log_position: u64,
    },
    Sending(Outgoing),
    Sent,
}

struct Outgoing {
    index: u64,
    state: Option<Bytes>,
    has_chunks: bool,
    messages: VecDeque<Bytes>,
}

impl Donor {
    pub fn links(&self) -> Vec<LinkId> {
        self.transfers.keys().copied().collect()
    }

    pub fn uses(&self, link: LinkId) -> bool {
        self.transfers.contains_key(&link)
    }

    /// Whether a node with this name is joining through this one.
    pub fn is_serving(&self, name: &str, links: &Links) -> bool {
        self.transfers.keys().any(|&link| links.hello(link).is_some_and(|its| its.name == name))
    }

    pub fn is_sending(&self, link: LinkId) -> bool {
        matches!(self.transfers.get(&link), Some(Transfer::Sending(_)))
    }

    pub fn has_sent(&self, link: LinkId) -> bool {
        matches!(self.transfers.get(&link), Some(Transfer::Sent))
    }

    /// The node on this link, if it has applied and is not yet announced.
    pub fn applicant(&self, link: LinkId) -> Option<&Applicant> {
        let Transfer::Applied(applicant) = self.transfers.get(&link)? else { return None };
        Some(applicant)
    }

    /// The origin on this link, if it is announced and its transfer has not begun.
    pub fn announced(&self, link: LinkId) -> Option<OriginId> {
        let &Transfer::Announced { origin, .. } = self.transfers.get(&link)? else { return None };
        Some(origin)
    }

    pub fn receive_application(&mut self, link: LinkId, applicant: Applicant) {
        self.transfers.entry(link).or_insert(Transfer::Applied(applicant));
    }

    pub fn note_announced(&mut self, link: LinkId, origin: OriginId, log_position: u64) {
        let announced = Transfer::Announced { origin, log_position };
        self.transfers.entry(link).and_modify(|transfer| *transfer = announced);
    }

    /// Begins an announced transfer, unless it still has to wait.
    pub fn try_to_begin(
        &mut self,
        link: LinkId,
        state: &State,
        log: &Log,
        application: &mut dyn Application,
    ) {
        self.release(application);
        if let Some(&Transfer::Announced { log_position, .. }) = self.transfers.get(&link)
            && log.is_synced(log_position)
            && application.begin_snapshot()
        {
            let outgoing = Outgoing {
                index: 0,
                state: Some(state.to_stored().encode().into()),
                has_chunks: true,
                messages: state.archive().in_memory().cloned().collect(),
            };
            self.transfers.insert(link, Transfer::Sending(outgoing));
        }
    }

    pub fn send_parts(
        &mut self,
        link: LinkId,
        application: &mut dyn Application,
        budget_bytes: usize,
        out: &mut Vec<Bytes>,
    ) {
        let Some(transfer) = self.transfers.get_mut(&link) else { return };
        let mut bytes = 0;
        while let Transfer::Sending(outgoing) = transfer
            && bytes <= budget_bytes
        {
            let (index, part) = (outgoing.index, outgoing.next_part(application));
            outgoing.index += 1;
            if matches!(part, Part::End) {
                *transfer = Transfer::Sent;
            }
            let frame = Frame::Part(index, part).encode();
            bytes += frame.len();
            out.push(frame);
        }
    }

    /// Ends the transfer on a link that has closed. Call [`release`](Self::release) afterwards.
    pub fn end(&mut self, link: LinkId) {
        let ended = self.transfers.remove(&link);
        self.is_snapshot_abandoned |=
            matches!(ended, Some(Transfer::Sending(Outgoing { has_chunks: true, .. })));
    }

    /// Has the application drop a snapshot that nobody will read.
    pub fn release(&mut self, application: &mut dyn Application) {
        if std::mem::take(&mut self.is_snapshot_abandoned) {
            application.abort_snapshot();
        }
    }
}

impl Outgoing {
    fn next_part(&mut self, application: &mut dyn Application) -> Part {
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
