//! Messages that have been received and wait for their predecessors.

use std::collections::{BTreeMap, VecDeque};

use smallvec::SmallVec;

use crate::tag::{Dot, Message, OriginId, Vector};

#[derive(Debug)]
pub struct Inbox<T> {
    messages: BTreeMap<Dot, Message<T>>,
    /// The thesis's slots: an undelivered dot, and the messages that wait for it.
    slots: BTreeMap<Dot, SmallVec<[Dot; 2]>>,
    ready: VecDeque<Dot>,
    /// The end of each origin's unbroken run of received messages.
    received: Vector,
}

impl<T> Default for Inbox<T> {
    fn default() -> Self {
        let (messages, slots, ready, received) = Default::default();
        Self { messages, slots, ready, received }
    }
}

impl<T> Inbox<T> {
    /// Returns false for a duplicate.
    pub fn insert(&mut self, message: Message<T>, delivered: &Vector) -> bool {
        let dot = message.dot;
        let mut last = self.received(dot.origin, delivered);
        if dot.seq <= last.seq || self.messages.contains_key(&dot) {
            return false;
        }
        self.messages.insert(dot, message);
        while self.messages.contains_key(&last.next()) {
            last = last.next();
        }
        self.received.include(last);
        self.examine(dot, OriginId::default(), delivered);
        true
    }

    pub fn received(&self, origin: OriginId, delivered: &Vector) -> Dot {
        self.received.last(origin).max(delivered.last(origin))
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn pop_ready(&mut self) -> Option<Message<T>> {
        self.messages.remove(&self.ready.pop_front()?)
    }

    /// Looks again at the messages that waited for `dot`, and at no others.
    pub fn wake(&mut self, dot: Dot, delivered: &Vector) {
        for successor in self.slots.remove(&dot).unwrap_or_default() {
            let is_previous = successor.origin == dot.origin;
            let from = if is_previous { OriginId::default() } else { dot.origin };
            self.examine(successor, from, delivered);
        }
    }

    pub fn metadata_bytes(&self) -> usize {
        let contexts: usize = self.messages.values().map(|message| message.context.len()).sum();
        (contexts + 2 * self.messages.len() + self.slots.len() + self.received.len())
            * size_of::<Dot>()
    }

    /// The dots of the context whose origins are below `from` are known to be delivered.
    fn examine(&mut self, dot: Dot, from: OriginId, delivered: &Vector) {
        let Some(message) = self.messages.get(&dot) else { return };
        let context = message.context.dots().skip(message.context.place(from));
        let mut predecessors = std::iter::once(dot.previous()).chain(context);
        match predecessors.find(|&predecessor| !delivered.contains(predecessor)) {
            Some(missing) => self.slots.entry(missing).or_default().push(dot),
            None => self.ready.push_back(dot),
        }
    }
}
