//! The thesis's graph algorithm: causal delivery, tags and causal stability.
//!
//! A message names only its direct predecessors. Walking the DAG from them recovers its whole
//! causal past, and the same walk shows what its origin has delivered. Where the thesis clears one
//! bit per origin in each vertex, the walk here raises one vector per origin, which says the same.

mod history;
mod inbox;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{Dot, OriginId, Vector};
use history::History;
use inbox::Inbox;

/// With this many edges unstable, new messages are opaque, so an absent member costs no more.
const EDGE_LIMIT: usize = 1 << 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message<T> {
    pub dot: Dot,
    /// The direct predecessors from other origins.
    pub context: Vector,
    /// Nobody may shorten a context on the strength of this one, so nobody has to store it.
    pub opaque: bool,
    pub body: T,
}

/// Says what an origin has delivered, without being a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Phantom {
    pub origin: OriginId,
    /// Includes the origin's own last message.
    pub context: Vector,
}

/// What counts as an origin's promise never to send anything concurrent with a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    /// Its messages and its phantoms, as in the thesis.
    Messages,
    /// Only its phantoms, since it may restart with less than it had delivered. Each must list the
    /// last dot of every origin.
    Phantoms,
}

/// One origin's view of the causal DAG. `T` is the body of a message.
#[derive(Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Graph<T> {
    own: OriginId,
    delivered: Vector,
    /// The context of the next own message.
    context: Vector,
    stable: Vector,
    lanes: BTreeMap<OriginId, Lane>,
    history: History,
    /// The origins whose stable prefix may have grown.
    rising: BTreeSet<OriginId>,
    #[serde(skip)]
    inbox: Inbox<T>,
    #[serde(skip)]
    phantoms: BTreeMap<OriginId, Early>,
}

/// What is known of an origin that can hold stability back.
#[derive(Debug, Serialize, Deserialize)]
struct Lane {
    /// What it has delivered, for all that is known here.
    seen: Vector,
    /// `None` if that is `seen`.
    promised: Option<Vector>,
}

/// Phantoms that came before their predecessors. The oldest is kept, or under steady load none
/// would ever count.
#[derive(Debug)]
struct Early {
    oldest: Vector,
    newest: Option<Vector>,
}

impl<T> Graph<T> {
    /// A graph among `members`, which include `own`. More can be [admitted](Self::admit).
    pub fn new(own: OriginId, members: impl IntoIterator<Item = OriginId>) -> Self {
        let lane = || Lane { seen: Vector::default(), promised: None };
        Self {
            own,
            delivered: Vector::default(),
            context: Vector::default(),
            stable: Vector::default(),
            lanes: members.into_iter().map(|origin| (origin, lane())).collect(),
            history: History::default(),
            rising: BTreeSet::new(),
            inbox: Inbox::default(),
            phantoms: BTreeMap::new(),
        }
    }

    /// Tags the next own message. [Deliver](Self::deliver) it here before any other.
    pub fn tag(&self, body: T) -> Message<T> {
        let opaque = self.history.edges() >= EDGE_LIMIT;
        Message { dot: self.next_dot(), context: self.context.clone(), opaque, body }
    }

    /// Takes in a message, in any order. Returns false for a duplicate.
    pub fn receive(&mut self, message: Message<T>) -> bool {
        self.inbox.insert(message, &self.delivered)
    }

    /// A received message whose predecessors are all delivered. [Deliver](Self::deliver) it next.
    pub fn pop_ready(&mut self) -> Option<Message<T>> {
        self.inbox.pop_ready()
    }

    /// Adds a message to the DAG and returns its causal past.
    pub fn deliver(&mut self, message: &Message<T>) -> &Vector {
        let Message { dot, context, opaque, .. } = message;
        if let Some(lane) = self.lanes.get_mut(&dot.origin).filter(|_| dot.origin == self.own) {
            lane.seen.clone_from(&self.delivered);
        }
        self.delivered.include(*dot);
        if self.stable.contains(dot.previous()) {
            self.rising.insert(dot.origin);
        }
        self.inbox.wake(*dot, &self.delivered);
        if dot.origin == self.own {
            self.context = Vector::default();
        } else {
            self.context.retain(|direct| *opaque || !context.contains(direct));
            self.context.include(*dot);
        }
        if !opaque {
            self.history.add(*dot, context);
        }
        let Some(lane) = self.lanes.get_mut(&dot.origin) else { return &self.stable };
        lane.seen.include(dot.previous());
        let counts = lane.promised.is_none();
        self.history.raise(&mut lane.seen, context, |before| {
            if counts && self.stable.contains(before) {
                self.rising.insert(before.origin);
            }
        });
        &lane.seen
    }

    pub fn phantom(&self) -> Phantom {
        let mut context = self.context.clone();
        context.include(self.delivered.last(self.own));
        Phantom { origin: self.own, context }
    }

    /// A phantom counts once its context is delivered. It may be lost, repeated or late.
    pub fn receive_phantom(&mut self, Phantom { origin, context }: Phantom) {
        if self.delivered.covers(&context) {
            self.count_phantom(origin, &context);
        } else if let Some(early) = self.phantoms.get_mut(&origin) {
            early.newest = Some(context);
        } else if self.lanes.contains_key(&origin) {
            self.phantoms.insert(origin, Early { oldest: context, newest: None });
        }
    }

    /// Brings [`stable`](Self::stable) up to date. Returns whether it grew.
    pub fn stabilize(&mut self) -> bool {
        for (origin, early) in std::mem::take(&mut self.phantoms) {
            for context in std::iter::once(early.oldest).chain(early.newest) {
                self.receive_phantom(Phantom { origin, context });
            }
        }
        let mut grew = false;
        while let Some(origin) = self.rising.pop_first() {
            let promises = self.lanes.iter().map(|(&by, lane)| match &lane.promised {
                Some(promised) => promised.get(origin),
                None if by == origin || by == self.own => self.delivered.get(origin),
                None => lane.seen.get(origin),
            });
            let last = Dot { origin, seq: promises.min().unwrap_or(0) };
            if !self.stable.contains(last) {
                self.stable.include(last);
                self.history.prune(last);
                grew = true;
            }
        }
        grew
    }

    pub fn delivered(&self) -> &Vector {
        &self.delivered
    }

    /// The messages that every later delivery will have in its past.
    pub fn stable(&self) -> &Vector {
        &self.stable
    }

    /// The size of what is kept about messages and origins, without the containers' slack.
    pub fn metadata_bytes(&self) -> usize {
        let lanes = self.lanes.values().flat_map(|lane| lane.promised.iter().chain([&lane.seen]));
        let early = self.phantoms.values();
        let early = early.flat_map(|early| early.newest.iter().chain([&early.oldest]));
        let vectors = lanes.chain(early).chain([&self.delivered, &self.context, &self.stable]);
        let dots: usize = vectors.map(Vector::len).sum();
        dots * size_of::<Dot>() + self.history.metadata_bytes() + self.inbox.metadata_bytes()
    }

    /// Adds an origin that starts with `past`, which is delivered here and causally closed.
    pub fn admit(&mut self, origin: OriginId, past: &Vector, trust: Trust) {
        let mut seen = self.stable.clone();
        seen.merge(past);
        let promised = (trust == Trust::Phantoms).then(|| seen.clone());
        self.lanes.entry(origin).or_insert(Lane { seen, promised });
    }

    /// Stops waiting for an origin whose last message is delivered.
    pub fn release(&mut self, origin: OriginId) {
        self.lanes.remove(&origin);
        self.phantoms.remove(&origin);
        self.rising.extend(self.delivered.dots().map(|dot| dot.origin));
    }

    fn count_phantom(&mut self, origin: OriginId, context: &Vector) {
        let Some(lane) = self.lanes.get_mut(&origin) else { return };
        for known in lane.promised.iter_mut().chain([&mut lane.seen]) {
            self.history.raise(known, context, |before| {
                if self.stable.contains(before) {
                    self.rising.insert(before.origin);
                }
            });
        }
    }
}

/// What a [`Node`](crate::Node) needs beyond the thesis.
impl<T> Graph<T> {
    pub(crate) fn own(&self) -> OriginId {
        self.own
    }

    pub(crate) fn next_dot(&self) -> Dot {
        self.delivered.last(self.own).next()
    }

    /// Goes on as a new origin, whose first context lists everything.
    pub(crate) fn continue_as(&mut self, own: OriginId) {
        self.own = own;
        self.context = self.delivered.clone();
        self.rising.extend(self.delivered.dots().map(|dot| dot.origin));
    }

    /// The end of the unbroken run of an origin's messages that are here, delivered or not.
    pub(crate) fn received(&self, origin: OriginId) -> Dot {
        self.inbox.received(origin, &self.delivered)
    }

    pub(crate) fn has_ready(&self) -> bool {
        self.inbox.has_ready()
    }

    pub(crate) fn drop_undelivered(&mut self) {
        self.inbox = Inbox::default();
    }

    /// What an origin has promised, if it is still waited for.
    pub(crate) fn promise(&self, origin: OriginId) -> Option<&Vector> {
        let lane = self.lanes.get(&origin)?;
        let seen = if origin == self.own { &self.delivered } else { &lane.seen };
        Some(lane.promised.as_ref().unwrap_or(seen))
    }

    /// Whether an origin has promised all of `vector`.
    pub(crate) fn has_promised(&self, origin: OriginId, vector: &Vector) -> bool {
        let (Some(lane), Some(promise)) = (self.lanes.get(&origin), self.promise(origin)) else {
            return false;
        };
        let is_implied = |dot: Dot| lane.promised.is_none() && dot.origin == origin;
        vector.dots().all(|dot| promise.contains(dot) || is_implied(dot))
    }

    /// Adopts a stable set that is known by other means.
    pub(crate) fn declare_stable(&mut self, stable: &Vector) {
        for dot in stable.dots().filter(|&dot| self.delivered.contains(dot)) {
            if self.stable.contains(dot) {
                continue;
            }
            self.stable.include(dot);
            self.history.prune(dot);
            self.rising.insert(dot.origin);
            for lane in self.lanes.values_mut() {
                lane.promised.iter_mut().chain([&mut lane.seen]).for_each(|v| v.include(dot));
            }
        }
    }

    /// Takes a released origin out of every vector. No context may name it afterwards.
    pub(crate) fn forget(&mut self, origin: OriginId) {
        let lanes = self.lanes.values_mut();
        let lanes = lanes.flat_map(|lane| lane.promised.iter_mut().chain([&mut lane.seen]));
        let early = self.phantoms.values_mut();
        let early = early.flat_map(|early| early.newest.iter_mut().chain([&mut early.oldest]));
        let own = [&mut self.delivered, &mut self.context, &mut self.stable];
        lanes.chain(early).chain(own).for_each(|vector| vector.remove(origin));
        self.history.forget(origin);
        self.rising.remove(&origin);
    }
}
