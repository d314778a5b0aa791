//! The writes of a removed member that the group never got.
//!
//! Before its state is replaced, the member *gathers* its own unstable messages. They then *wait*
//! until its return is stable. By then its former origins have settled, so it knows which of them
//! the group lacks. Each replacement names the message that it stands for, so none is issued twice,
//! whatever crashes.
//!
//! From level 2 on, a member with a log gathers only the numbers of those messages. It reads them
//! back a slice at a time, and keeps that part of the log until their replacements are on disk.
//!
//! What a replacement contains is left to the application.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::application::Application;
use crate::delivery::{Log, State};
use crate::format::message::{Envelope, Kind, record_dot};
use crate::format::record::Unsent;
use crate::level::FeatureLevel;
use crate::notices::{Notices, Severity};
use crate::tag::{Dot, Vector};

const LOST: &str = "the log lacks some own writes; any that the group never got are lost";

#[derive(Default)]
pub struct UndeliveredWrites {
    /// The messages from before the last return.
    waiting: VecDeque<Unsent>,
    /// The messages for the coming return.
    gathered: Vec<Unsent>,
    /// The next message to gather of each own origin, oldest first.
    to_gather: VecDeque<Dot>,
    /// The last message of each origin that a restart might have to read from the log.
    logged: Vector,
    /// The position of the log after the last replacement.
    replaced_to: Option<u64>,
}

/// A message to issue again.
pub struct UndeliveredWrite {
    pub payload: Bytes,
    /// Its dot, and those of the messages that it stood for.
    dots: Vector,
}

/// What the log's answer to a fetch was used for.
#[derive(PartialEq, Eq)]
pub enum Fetched {
    /// Gathering can go on.
    Gathered,
    Other,
}

impl UndeliveredWrite {
    fn of(message: Bytes) -> Option<Self> {
        let message = Envelope::open(message)?;
        let payload = message.body.bytes.slice_ref(message.body.payload());
        let mut dots = match message.body.kind {
            Kind::Data => Vector::default(),
            Kind::Reissue(dots) => *dots,
            Kind::Lone | Kind::Control => return None,
        };
        dots.include(message.dot);
        Some(Self { payload, dots })
    }

    pub(crate) fn into_replacement_kind(self) -> Kind {
        Kind::Reissue(Box::new(self.dots))
    }
}

/// Gathering.
impl UndeliveredWrites {
    pub fn begin_gathering(&mut self, state: &State) {
        let roster = state.roster();
        let membership = roster.get(state.own()).map(|own| own.membership);
        let mut own: Vec<_> =
            roster.all().filter(|(_, its)| Some(its.membership) == membership).collect();
        own.sort_by_key(|(_, origin)| origin.since);
        self.to_gather = own.iter().map(|&(id, _)| state.stable().last(id).next()).collect();
        self.gathered.clear();
    }

    pub fn is_gathering(&self) -> bool {
        !self.to_gather.is_empty()
    }

    /// Gathers what is in memory, and asks the log for the rest.
    pub fn gather(&mut self, state: &State, log: &mut Log) {
        while let Some(next) = self.to_gather.front_mut() {
            if !state.delivered().contains(*next) {
                self.to_gather.pop_front();
            } else if let Some(message) = state.archive().get(*next) {
                *next = next.next();
                self.gather_one(message.clone(), state, log);
            } else if log.is_enabled() {
                return log.request_fetch(*next);
            } else {
                *next = next.next();
            }
        }
    }

    /// Takes the log's answer to a fetch, if it is waited for here.
    pub fn receive_fetched(
        &mut self,
        from: Dot,
        messages: Vec<Bytes>,
        state: &State,
        log: &Log,
        notices: &mut Notices,
    ) -> Fetched {
        let Some(next) = self.to_gather.front_mut().filter(|next| **next == from) else {
            self.read_back(from, messages, notices);
            return Fetched::Other;
        };
        match messages.last().and_then(|last| record_dot(last)) {
            Some(last) => *next = last.next(),
            None => {
                // The snapshot has come without its log, so only what is in memory is left.
                while state.delivered().contains(*next) && state.archive().get(*next).is_none() {
                    *next = next.next();
                }
                notices.add(Severity::Warning, LOST);
            }
        }
        messages.into_iter().for_each(|message| self.gather_one(message, state, log));
        Fetched::Gathered
    }

    /// All that must wait after the coming return. What was gathered may stand for the first of the
    /// older messages, so it goes first.
    pub fn gathered_and_waiting(&self) -> Vec<Unsent> {
        self.gathered.iter().chain(&self.waiting).cloned().collect()
    }

    fn gather_one(&mut self, message: Bytes, state: &State, log: &Log) {
        // At level 1 the first release must be able to take over, and it looks only in the record.
        let is_left_in_log = log.is_enabled() && state.roster().level() >= FeatureLevel::TWO;
        let Some(message) = Envelope::open(message) else { return };
        match self.gathered.last_mut() {
            _ if matches!(message.body.kind, Kind::Lone | Kind::Control) => {}
            _ if !is_left_in_log => self.gathered.push(Unsent::Message(message.body.bytes)),
            Some(Unsent::Logged { first, last_seq })
                if Dot { seq: *last_seq, ..*first } == message.dot.previous() =>
            {
                *last_seq = message.dot.seq;
            }
            _ => {
                let (first, last_seq) = (message.dot, message.dot.seq);
                self.gathered.push(Unsent::Logged { first, last_seq });
            }
        }
    }
}

/// Issuing again.
impl UndeliveredWrites {
    pub fn new(waiting: Vec<Unsent>) -> Self {
        let last = |unsent: &Unsent| match *unsent {
            Unsent::Logged { first, last_seq } => Some(Dot { seq: last_seq, ..first }),
            Unsent::Message(_) => None,
        };
        let logged = waiting.iter().filter_map(last).collect();
        Self { waiting: waiting.into(), logged, ..Self::default() }
    }

    pub fn waiting(&self) -> Vec<Unsent> {
        self.waiting.iter().cloned().collect()
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn waiting_count(&self) -> usize {
        let count = |unsent: &Unsent| match *unsent {
            Unsent::Message(_) => 1,
            Unsent::Logged { first, last_seq } => last_seq.saturating_sub(first.seq) as usize + 1,
        };
        self.waiting.iter().map(count).fold(0, usize::saturating_add)
    }

    /// Whether a part of the log with these highest dots must be kept.
    pub fn needs(&self, highest: &Vector, log: &Log) -> bool {
        let is_done = !self.has_waiting() && self.replaced_to.is_none_or(|at| log.is_synced(at));
        !is_done && highest.dots().any(|dot| self.logged.get(dot.origin) > 0)
    }

    /// Takes the next message that the group lacks, once that is known and the message is in
    /// memory.
    pub fn take_next(
        &mut self,
        state: &State,
        log: &mut Log,
        application: &dyn Application,
    ) -> Option<UndeliveredWrite> {
        let roster = state.roster();
        if !self.has_waiting() || !state.is_live() || !state.stable().covers(roster.changes()) {
            return None;
        }
        let has_arrived = |dot| state.delivered().contains(dot) || roster.has_reached(dot);
        loop {
            let lacking = match self.waiting.front()? {
                &Unsent::Logged { first, last_seq }
                    if has_arrived(Dot { seq: last_seq, ..first }) =>
                {
                    None
                }
                &Unsent::Logged { first, .. } => {
                    log.request_fetch(first);
                    return None;
                }
                Unsent::Message(message) => UndeliveredWrite::of(message.clone())
                    .filter(|write| !write.dots.dots().any(has_arrived)),
            };
            // The group may lack the rise of the level too, which must then be made again first.
            if lacking.as_ref().is_some_and(|it| application.level_of(&it.payload) > roster.level())
            {
                return None;
            }
            self.waiting.pop_front();
            if lacking.is_some() {
                return lacking;
            }
        }
    }

    /// Notes that a replacement has just been logged.
    pub fn note_replaced(&mut self, log: &Log) {
        self.replaced_to = Some(log.position());
    }

    /// Puts messages from the log in the place of their numbers.
    fn read_back(&mut self, from: Dot, mut messages: Vec<Bytes>, notices: &mut Notices) {
        let is_awaited =
            |unsent: &mut _| matches!(unsent, Unsent::Logged { first, .. } if *first == from);
        let Some(Unsent::Logged { last_seq, .. }) = self.waiting.pop_front_if(is_awaited) else {
            return;
        };
        messages.retain(|message| record_dot(message).is_some_and(|dot| dot.seq <= last_seq));
        let Some(last) = messages.last().and_then(|last| record_dot(last)) else {
            return notices.add(Severity::Warning, LOST);
        };
        if last.seq < last_seq {
            self.waiting.push_front(Unsent::Logged { first: last.next(), last_seq });
        }
        messages.into_iter().rev().for_each(|it| self.waiting.push_front(Unsent::Message(it)));
    }
}
