//! The writes of a removed member that the group never got.
//!
//! Before its state is replaced, the member sets its own unstable messages aside. When its return
//! is stable, its former origins have settled, so it knows which of them the group lacks. Each
//! replacement names the message that it stands for, so none is issued twice, whatever crashes.

use std::collections::VecDeque;

use bytes::Bytes;

use super::{Application, Level, Node, Phase};
use crate::envelope::{Envelope, Kind};
use crate::{Dot, Time, Vector, record_dot};

#[derive(Default)]
pub struct Salvage {
    /// From before the last return.
    pub stranded: VecDeque<Bytes>,
    /// For the coming one.
    gathered: Vec<Bytes>,
    /// The next message to gather of each own origin, oldest first.
    to_gather: VecDeque<Dot>,
}

/// A message to issue again.
pub struct Stranded {
    pub payload: Bytes,
    /// Its dot, and those of the messages that it stood for.
    dots: Vector,
}

impl Salvage {
    /// What was gathered may stand for the first of the older ones, so it goes first.
    pub fn all(&self) -> VecDeque<Bytes> {
        self.gathered.iter().chain(&self.stranded).cloned().collect()
    }

    pub fn reset(&mut self, stranded: VecDeque<Bytes>) {
        *self = Self { stranded, ..Self::default() };
    }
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
        let messages = std::iter::from_fn(|| self.salvage.stranded.pop_front());
        messages.filter_map(Envelope::open).find_map(|message| {
            let payload = message.body.bytes.slice_ref(message.body.payload());
            let mut dots = match message.body.kind {
                Kind::Data => Vector::default(),
                Kind::Reissue(dots) => *dots,
                Kind::Lone | Kind::Control => return None,
            };
            dots.include(message.dot);
            let is_lacking = !dots.dots().any(has_arrived);
            is_lacking.then_some(Stranded { payload, dots })
        })
    }

    /// Like [`broadcast`](Self::broadcast), for what takes a stranded message's place, if only an
    /// empty payload.
    pub fn reissue(&mut self, stranded: Stranded, time: Time, payload: &[u8]) {
        self.send(time, Kind::Reissue(Box::new(stranded.dots)), payload);
    }

    /// How many messages may still have to be issued again.
    pub fn stranded_count(&self) -> usize {
        self.salvage.stranded.len()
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
        while let Some(next) = self.salvage.to_gather.front_mut() {
            if !self.state.graph.delivered().contains(*next) {
                self.salvage.to_gather.pop_front();
            } else if let Some(message) = self.state.archive.get(*next) {
                self.salvage.gathered.push(message.clone());
                *next = next.next();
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
                let text = "the log lacks some own writes; any that the group never got are lost";
                self.notify(Level::Warning, text.to_owned());
            }
        }
        self.salvage.gathered.extend(messages);
        self.poke();
    }
}
