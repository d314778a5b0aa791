//! The writes of a removed member that the group never got.
//!
//! Before its state is replaced, the member sets its own unstable messages aside. When its return
//! is stable, its former origins have settled, so it knows which of them the group lacks. Each
//! replacement names the message that it stands for, so none is issued twice, whatever crashes.
//!
//! From level 2 on, a member with a log sets aside only the numbers of those messages. It reads them
//! back a slice at a time, and keeps that part of the log until their replacements are on disk.

use std::collections::VecDeque;

use bytes::Bytes;

use super::log::Log;
use super::{Application, Level, Node, Phase};
use crate::envelope::{Envelope, Kind};
use crate::record::Unsent;
use crate::{Dot, FeatureLevel, Time, Vector, record_dot};

const LOST: &str = "the log lacks some own writes; any that the group never got are lost";

#[derive(Default)]
pub struct Salvage {
    /// From before the last return.
    stranded: VecDeque<Unsent>,
    /// For the coming one.
    gathered: Vec<Unsent>,
    /// The next message to gather of each own origin, oldest first.
    to_gather: VecDeque<Dot>,
    /// The last message of each origin that a restart might have to read from the log.
    logged: Vector,
    /// The position of the log after the last replacement.
    replaced_to: Option<u64>,
}

/// A message to issue again.
pub struct Stranded {
    pub payload: Bytes,
    /// Its dot, and those of the messages that it stood for.
    dots: Vector,
}

impl Stranded {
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
}

impl Salvage {
    /// What was gathered may stand for the first of the older ones, so it goes first.
    pub fn all(&self) -> Vec<Unsent> {
        self.gathered.iter().chain(&self.stranded).cloned().collect()
    }

    pub fn waiting(&self) -> Vec<Unsent> {
        self.stranded.iter().cloned().collect()
    }

    pub fn reset(&mut self, stranded: Vec<Unsent>) {
        let last = |unsent: &Unsent| match *unsent {
            Unsent::Logged { first, last_seq } => Some(Dot { seq: last_seq, ..first }),
            Unsent::Message(_) => None,
        };
        let logged = stranded.iter().filter_map(last).collect();
        *self = Self { stranded: stranded.into(), logged, ..Self::default() };
    }

    /// Whether a part of the log with these highest dots must be kept.
    pub fn needs(&self, highest: &Vector, log: &Log) -> bool {
        let is_done =
            self.stranded.is_empty() && self.replaced_to.is_none_or(|at| log.is_synced(at));
        !is_done && highest.dots().any(|dot| self.logged.get(dot.origin) > 0)
    }

    fn gather(&mut self, message: Bytes, is_left_in_log: bool) {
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

    /// Puts messages from the log in the place of their numbers. Returns false if it had none.
    fn read_back(&mut self, from: Dot, mut messages: Vec<Bytes>) -> bool {
        let is_awaited =
            |unsent: &mut _| matches!(unsent, Unsent::Logged { first, .. } if *first == from);
        let Some(Unsent::Logged { last_seq, .. }) = self.stranded.pop_front_if(is_awaited) else {
            return true;
        };
        messages.retain(|message| record_dot(message).is_some_and(|dot| dot.seq <= last_seq));
        let Some(last) = messages.last().and_then(|last| record_dot(last)) else { return false };
        if last.seq < last_seq {
            self.stranded.push_front(Unsent::Logged { first: last.next(), last_seq });
        }
        messages.into_iter().rev().for_each(|it| self.stranded.push_front(Unsent::Message(it)));
        true
    }
}

/// The messages as the first release stores them, unless some are left in the log.
pub fn plain_messages(stranded: &[Unsent]) -> Option<Vec<Bytes>> {
    let plain = |unsent: &Unsent| match unsent {
        Unsent::Message(message) => Some(message.clone()),
        Unsent::Logged { .. } => None,
    };
    stranded.iter().map(plain).collect()
}

impl<A: Application> Node<A> {
    /// The next message that the group lacks. [Reissue](Self::reissue) it before anything else.
    pub fn next_stranded(&mut self) -> Option<Stranded> {
        let (graph, roster) = (&self.state.graph, &self.state.roster);
        let is_due = !self.salvage.stranded.is_empty()
            && self.phase == Phase::Member
            && roster.is_live(graph.own())
            && graph.stable().covers(&roster.changes);
        if !is_due {
            return None;
        }
        let has_arrived = |dot| graph.delivered().contains(dot) || roster.has_reached(dot);
        loop {
            let lacking = match self.salvage.stranded.front()? {
                &Unsent::Logged { first, last_seq }
                    if has_arrived(Dot { seq: last_seq, ..first }) =>
                {
                    None
                }
                &Unsent::Logged { first, .. } => {
                    self.log.fetch(first);
                    return None;
                }
                Unsent::Message(message) => {
                    Stranded::of(message.clone()).filter(|it| !it.dots.dots().any(has_arrived))
                }
            };
            // The rise of the level may have been stranded too, and must then be made again first.
            if lacking.as_ref().is_some_and(|it| A::level_of(&it.payload) > roster.level) {
                return None;
            }
            self.salvage.stranded.pop_front();
            if lacking.is_some() {
                return lacking;
            }
        }
    }

    /// Like [`broadcast`](Self::broadcast), for what takes a stranded message's place, if only an
    /// empty payload.
    pub fn reissue(&mut self, stranded: Stranded, time: Time, payload: &[u8]) {
        self.send(time, Kind::Reissue(Box::new(stranded.dots)), payload.into());
        self.salvage.replaced_to = Some(self.log.position());
    }

    /// How many messages may still have to be issued again.
    pub fn stranded_count(&self) -> usize {
        let count = |unsent: &Unsent| match *unsent {
            Unsent::Message(_) => 1,
            Unsent::Logged { first, last_seq } => last_seq.saturating_sub(first.seq) as usize + 1,
        };
        self.salvage.stranded.iter().map(count).fold(0, usize::saturating_add)
    }

    pub fn has_stranded(&self) -> bool {
        !self.salvage.stranded.is_empty()
    }

    pub(super) fn begin_salvage(&mut self) {
        let roster = &self.state.roster;
        let tenure = roster.get(self.origin()).map(|own| own.tenure);
        let mut own: Vec<_> = roster.all().filter(|(_, its)| Some(its.tenure) == tenure).collect();
        own.sort_by_key(|(_, origin)| origin.since);
        let stable = self.state.graph.stable();
        self.salvage.to_gather = own.iter().map(|&(id, _)| stable.last(id).next()).collect();
        self.salvage.gathered.clear();
    }

    /// Gathers what is in memory, and asks the log for the rest. Returns whether all is gathered.
    pub(super) fn salvage_slice(&mut self) -> bool {
        let is_left_in_log = self.leaves_stranded_in_log();
        while let Some(next) = self.salvage.to_gather.front_mut() {
            if !self.state.graph.delivered().contains(*next) {
                self.salvage.to_gather.pop_front();
            } else if let Some(message) = self.state.archive.get(*next) {
                *next = next.next();
                self.salvage.gather(message.clone(), is_left_in_log);
            } else if self.config.logged {
                self.log.fetch(*next);
                return false;
            } else {
                *next = next.next();
            }
        }
        true
    }

    pub(super) fn salvage_fetched(&mut self, from: Dot, messages: Vec<Bytes>) {
        let Some(next) = self.salvage.to_gather.front_mut().filter(|next| **next == from) else {
            if !self.salvage.read_back(from, messages) {
                self.notify(Level::Warning, LOST.to_owned());
            }
            return;
        };
        match messages.last().and_then(|last| record_dot(last)) {
            Some(last) => *next = last.next(),
            None => {
                // A snapshot without its log: go on with what is in memory.
                let (archive, delivered) = (&self.state.archive, self.state.graph.delivered());
                while delivered.contains(*next) && archive.get(*next).is_none() {
                    *next = next.next();
                }
                self.notify(Level::Warning, LOST.to_owned());
            }
        }
        let is_left_in_log = self.leaves_stranded_in_log();
        messages.into_iter().for_each(|message| self.salvage.gather(message, is_left_in_log));
        self.poke();
    }

    /// At level 1 the first release must be able to take over, and it looks only in the record.
    fn leaves_stranded_in_log(&self) -> bool {
        self.config.logged && self.level() >= FeatureLevel::TWO
    }
}
