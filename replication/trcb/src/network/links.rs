//! The open links: their queues of frames, their hellos and their timeouts.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;

use crate::format::frame::{Frame, Hello, Process};

/// How long a hello, a verdict or an answer to an invitation is waited for.
pub const HANDSHAKE_MS: u64 = 5000;
/// Each end of a link says something at least this often.
pub const HEARTBEAT_MS: u64 = 500;
const DEFAULT_TIMEOUT_MS: u64 = 5000;
/// A silent link is closed this much early, so that all members know of it within the timeout.
const SPREAD_MS: u64 = 150;
/// A link on which this many frames pile up is not being read.
const QUEUE_LIMIT: usize = 1024;

/// Names a link at one of its ends. No name is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u64);

pub struct Links {
    open: BTreeMap<LinkId, Link>,
    /// The last frames of links that the caller has yet to close.
    closing: BTreeMap<LinkId, VecDeque<Bytes>>,
    created: u64,
    timeout_ms: u64,
}

#[derive(Default)]
pub struct Link {
    /// The address, if this end dialled.
    dialled: Option<String>,
    has_greeted: bool,
    hello: Option<Hello>,
    /// The serial of the last own report before the other end's name was found to have a holder.
    name_probe: Option<u64>,
    queue: VecDeque<Bytes>,
    opened_at_ms: u64,
    heard_at_ms: u64,
    spoke_at_ms: u64,
}

#[must_use]
#[derive(PartialEq, Eq)]
pub enum Queued {
    Normally,
    /// The other end does not read, so the link must be closed.
    OverLimit,
}

impl Link {
    pub fn has_greeted(&self) -> bool {
        self.has_greeted
    }

    /// The other end's hello, once it has come.
    pub fn hello(&self) -> Option<&Hello> {
        self.hello.as_ref()
    }

    pub fn age_ms(&self, now_ms: u64) -> u64 {
        now_ms - self.opened_at_ms
    }
}

impl Default for Links {
    fn default() -> Self {
        let (open, closing, created) = Default::default();
        Self { open, closing, created, timeout_ms: DEFAULT_TIMEOUT_MS }
    }
}

impl Links {
    /// A member or a link that is silent this long is taken to be gone.
    pub fn timeout_ms(&self) -> u64 {
        self.timeout_ms
    }

    pub fn get(&self, link: LinkId) -> Option<&Link> {
        self.open.get(&link)
    }

    pub fn is_open(&self, link: LinkId) -> bool {
        self.open.contains_key(&link)
    }

    pub fn ids(&self) -> impl Iterator<Item = LinkId> {
        self.open.keys().copied()
    }

    pub fn select(&self, is_wanted: impl Fn(&Link) -> bool) -> Vec<LinkId> {
        self.open.iter().filter(|(_, link)| is_wanted(link)).map(|(&id, _)| id).collect()
    }

    pub fn hello(&self, link: LinkId) -> Option<&Hello> {
        self.get(link)?.hello()
    }

    pub fn hellos(&self) -> impl Iterator<Item = &Hello> {
        self.open.values().filter_map(Link::hello)
    }

    /// The address of a link that this end dialled.
    pub fn dialled(&self, link: LinkId) -> Option<&str> {
        self.get(link)?.dialled.as_deref()
    }

    /// Names the other end for the operator.
    pub fn describe(&self, link: LinkId) -> String {
        match (self.hello(link), self.dialled(link)) {
            (Some(hello), Some(address)) if hello.name != address => {
                format!("{} at {address}", hello.name)
            }
            (Some(hello), _) => hello.name.clone(),
            (None, address) => address.unwrap_or("a node that dialled in").to_owned(),
        }
    }

    /// Whether frames are queued on the link, or the caller has yet to learn that it is closed.
    pub fn has_queued(&self, link: LinkId) -> bool {
        self.get(link).is_none_or(|open| !open.queue.is_empty())
    }

    pub fn has_closing(&self) -> bool {
        !self.closing.is_empty()
    }

    pub fn timed_out(&self, now_ms: u64) -> Vec<LinkId> {
        self.select(|link| match link.hello {
            Some(_) => now_ms + SPREAD_MS >= link.heard_at_ms + self.timeout_ms,
            None => link.age_ms(now_ms) >= HANDSHAKE_MS.max(self.timeout_ms),
        })
    }

    pub fn owing_heartbeat(&self, now_ms: u64) -> Vec<LinkId> {
        self.select(|link| {
            link.has_greeted && link.queue.is_empty() && now_ms >= link.spoke_at_ms + HEARTBEAT_MS
        })
    }

    /// Orders links in the same way at both ends: by the dialler's process, and its number for
    /// them.
    pub fn rank(&self, link: LinkId, own: Process) -> Option<(u64, u64)> {
        let hello = self.hello(link)?;
        Some(match self.dialled(link) {
            Some(_) => (own.id, link.0),
            None => (hello.process.id, hello.link),
        })
    }

    pub fn name_probe(&self, link: LinkId) -> Option<u64> {
        self.get(link)?.name_probe
    }

    pub fn set_name_probe(&mut self, link: LinkId, serial: u64) {
        self.open.entry(link).and_modify(|open| open.name_probe = Some(serial));
    }

    pub fn set_timeout_ms(&mut self, timeout_ms: u64) {
        self.timeout_ms = timeout_ms.clamp(3 * HEARTBEAT_MS, u32::MAX.into());
    }

    pub fn open(&mut self, dialled: Option<String>, now_ms: u64) -> LinkId {
        self.created += 1;
        let (opened_at_ms, heard_at_ms, spoke_at_ms) = (now_ms, now_ms, now_ms);
        let link = Link { dialled, opened_at_ms, heard_at_ms, spoke_at_ms, ..Link::default() };
        self.open.insert(LinkId(self.created), link);
        LinkId(self.created)
    }

    pub fn close(&mut self, link: LinkId) {
        if let Some(closed) = self.open.remove(&link) {
            self.closing.insert(link, closed.queue);
        }
    }

    pub fn discard_last_frames(&mut self, link: LinkId) {
        self.closing.remove(&link);
    }

    pub fn queue(&mut self, link: LinkId, frame: &Frame) -> Queued {
        let Some(open) = self.open.get_mut(&link) else { return Queued::Normally };
        open.has_greeted |= matches!(frame, Frame::Hello(_));
        open.queue.push_back(frame.encode());
        if open.queue.len() > QUEUE_LIMIT { Queued::OverLimit } else { Queued::Normally }
    }

    pub fn take_queued(&mut self, link: LinkId, out: &mut Vec<Bytes>) {
        match self.open.get_mut(&link) {
            Some(open) => out.extend(open.queue.drain(..)),
            None => out.extend(self.closing.remove(&link).unwrap_or_default()),
        }
    }

    pub fn note_hello(&mut self, link: LinkId, hello: Hello) {
        self.open.entry(link).and_modify(|open| open.hello = Some(hello));
    }

    pub fn note_heard(&mut self, link: LinkId, now_ms: u64) {
        self.open.entry(link).and_modify(|open| open.heard_at_ms = now_ms);
    }

    pub fn note_spoke(&mut self, link: LinkId, now_ms: u64) {
        self.open.entry(link).and_modify(|open| open.spoke_at_ms = now_ms);
    }
}
