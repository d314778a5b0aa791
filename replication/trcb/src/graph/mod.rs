//! The thesis's graph algorithm: causal delivery, tags and causal stability.
//!
//! A message names only its direct predecessors. Walking the DAG from them recovers its whole
//! causal past, and the same walk shows what its origin has delivered. Where the thesis clears one
//! bit per origin in each vertex, the walk here raises one vector per origin, which says the same.
//! The pasts of the latest messages are remembered, so the walk is seldom needed.
//!
//! A message is *received*, then *ready* when its predecessors are delivered, then *delivered*, and
//! *stable* once every origin is known to have it. Two invariants hold: what is delivered includes
//! its own causal past, and every later delivery has all that is stable in its past. Resending,
//! crashes and agreement on who the origins are, are left to the caller.

mod history;
mod inbox;
mod recent;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::format::state::{StoredGraph, StoredKnowledge};
use crate::tag::{Dot, Message, OriginId, Vector};
use history::History;
use inbox::Inbox;
use recent::RecentPasts;

/// With this many edges unstable, new messages are opaque, so an absent member costs no more.
const EDGE_LIMIT: usize = 1 << 16;

/// Says what an origin has delivered, without being a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Phantom {
    pub origin: OriginId,
    /// The context includes the origin's own last message.
    pub context: Vector,
}

/// What counts as an origin's promise never to send anything concurrent with a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    /// Its messages and its phantoms count, as in the thesis.
    Messages,
    /// Only its phantoms count, since it may restart with less than it had delivered. Each must
    /// list the last dot of every origin.
    Phantoms,
}

/// One origin's view of the causal DAG. `T` is the body of a message.
#[derive(Debug)]
pub struct Graph<T> {
    own: OriginId,
    delivered: Vector,
    /// The context of the next own message.
    context: Vector,
    stable: Vector,
    knowledge: BTreeMap<OriginId, Knowledge>,
    history: History,
    recent: RecentPasts,
    /// The origins whose stable prefix may have grown.
    rising: BTreeSet<OriginId>,
    inbox: Inbox<T>,
    phantoms: BTreeMap<OriginId, EarlyPhantoms>,
}

/// What is known of an origin that can hold stability back.
#[derive(Debug)]
struct Knowledge {
    /// What it has delivered, for all that is known here.
    seen: Vector,
    /// What it has promised, or `None` if all that it has seen counts as promised.
    promised: Option<Vector>,
}

/// Phantoms that came before their predecessors. The oldest is kept, or under steady load none
/// would ever count.
#[derive(Debug)]
struct EarlyPhantoms {
    oldest: Vector,
    newest: Option<Vector>,
}

impl<T> Graph<T> {
    /// A graph among `members`, which include `own`. More can be [admitted](Self::admit).
    pub fn new(own: OriginId, members: impl IntoIterator<Item = OriginId>) -> Self {
        let nothing = || Knowledge { seen: Vector::default(), promised: None };
        let mut graph = Self {
            own,
            delivered: Vector::default(),
            context: Vector::default(),
            stable: Vector::default(),
            knowledge: members.into_iter().map(|origin| (origin, nothing())).collect(),
            history: History::default(),
            recent: RecentPasts::default(),
            rising: BTreeSet::new(),
            inbox: Inbox::default(),
            phantoms: BTreeMap::new(),
        };
        graph.reset_recent();
        graph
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
        if let Some(its) = self.knowledge.get_mut(&dot.origin).filter(|_| dot.origin == self.own) {
            its.seen.clone_from(&self.delivered);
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
        let Some(its) = self.knowledge.get_mut(&dot.origin) else { return &self.stable };
        its.seen.include(dot.previous());
        let counts = its.promised.is_none();
        let (history, recent) = (&self.history, &mut self.recent);
        raise(&mut its.seen, context, history, recent, &self.stable, |origin| {
            if counts {
                self.rising.insert(origin);
            }
        });
        self.recent.add(*dot, &its.seen);
        &its.seen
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
        } else if self.knowledge.contains_key(&origin) {
            self.phantoms.insert(origin, EarlyPhantoms { oldest: context, newest: None });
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
            if let Some(last) = self.newly_stable(origin) {
                self.stable.include(last);
                self.history.prune(last);
                grew = true;
            }
        }
        if grew {
            self.recent.follow(&self.stable);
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
        let vectors =
            self.knowledge.values().flat_map(|its| its.promised.iter().chain([&its.seen]));
        let early = self.phantoms.values();
        let early = early.flat_map(|early| early.newest.iter().chain([&early.oldest]));
        let vectors = vectors.chain(early).chain([&self.delivered, &self.context, &self.stable]);
        let dots: usize = vectors.map(Vector::len).sum();
        let messages = self.history.metadata_bytes() + self.inbox.metadata_bytes();
        dots * size_of::<Dot>() + messages + self.recent.metadata_bytes()
    }

    /// Adds an origin that starts with `past`, which is delivered here and causally closed.
    pub fn admit(&mut self, origin: OriginId, past: &Vector, trust: Trust) {
        let mut seen = self.stable.clone();
        seen.merge(past);
        let promised = (trust == Trust::Phantoms).then(|| seen.clone());
        self.knowledge.entry(origin).or_insert(Knowledge { seen, promised });
        self.reset_recent();
    }

    /// Stops waiting for an origin whose last message is delivered.
    pub fn release(&mut self, origin: OriginId) {
        self.knowledge.remove(&origin);
        self.phantoms.remove(&origin);
        self.rising.extend(self.delivered.dots().map(|dot| dot.origin));
    }

    fn count_phantom(&mut self, origin: OriginId, context: &Vector) {
        let Some(its) = self.knowledge.get_mut(&origin) else { return };
        for known in its.promised.iter_mut().chain([&mut its.seen]) {
            raise(known, context, &self.history, &mut self.recent, &self.stable, |origin| {
                self.rising.insert(origin);
            });
        }
    }

    /// Returns the last of an origin's messages that all have promised, unless it is stable already.
    fn newly_stable(&self, origin: OriginId) -> Option<Dot> {
        let (stable_seq, place) = (self.stable.get(origin), self.delivered.place(origin));
        let mut least = None;
        for (&by, its) in &self.knowledge {
            let promise = match &its.promised {
                Some(promised) => promised,
                None if by == origin || by == self.own => &self.delivered,
                None => &its.seen,
            };
            let seq = promise.get_at(place, origin);
            if seq <= stable_seq {
                return None;
            }
            least = Some(seq.min(least.unwrap_or(seq)));
        }
        least.map(|seq| Dot { origin, seq })
    }

    /// Follows a change of the origins.
    fn reset_recent(&mut self) {
        let senders = self.delivered.dots().map(|dot| dot.origin);
        self.recent = RecentPasts::new(self.knowledge.keys().copied().chain(senders), &self.stable);
    }
}

/// Adds `dots` and their causal past to `known`, which must hold its own. Calls `unblocked` for each
/// origin that rises from a stable message, since more of its messages may be stable then.
fn raise(
    known: &mut Vector,
    dots: &Vector,
    history: &History,
    recent: &mut RecentPasts,
    stable: &Vector,
    mut unblocked: impl FnMut(OriginId),
) {
    if dots.is_empty() {
        return;
    }
    let others = recent.raise(known, dots, stable, &mut unblocked);
    history.raise(known, &others, |before| {
        if stable.contains(before) {
            unblocked(before.origin);
        }
    });
}

/// What a `Node` needs beyond the thesis.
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

    pub(crate) fn clear_inbox(&mut self) {
        self.inbox = Inbox::default();
    }

    /// What an origin has promised, if it is still waited for.
    pub(crate) fn promise(&self, origin: OriginId) -> Option<&Vector> {
        let its = self.knowledge.get(&origin)?;
        let seen = if origin == self.own { &self.delivered } else { &its.seen };
        Some(its.promised.as_ref().unwrap_or(seen))
    }

    /// Whether an origin has promised all of `vector`.
    pub(crate) fn has_promised(&self, origin: OriginId, vector: &Vector) -> bool {
        let (Some(its), Some(promise)) = (self.knowledge.get(&origin), self.promise(origin)) else {
            return false;
        };
        let is_implied = |dot: Dot| its.promised.is_none() && dot.origin == origin;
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
            for its in self.knowledge.values_mut() {
                its.promised.iter_mut().chain([&mut its.seen]).for_each(|v| v.include(dot));
            }
        }
    }

    /// Takes a released origin out of every vector. No context may name it afterwards.
    pub(crate) fn forget(&mut self, origin: OriginId) {
        let vectors = self.knowledge.values_mut();
        let vectors = vectors.flat_map(|its| its.promised.iter_mut().chain([&mut its.seen]));
        let early = self.phantoms.values_mut();
        let early = early.flat_map(|early| early.newest.iter_mut().chain([&mut early.oldest]));
        let own = [&mut self.delivered, &mut self.context, &mut self.stable];
        vectors.chain(early).chain(own).for_each(|vector| vector.remove(origin));
        self.history.forget(origin);
        self.rising.remove(&origin);
        self.reset_recent();
    }
}

/// The stored form leaves out messages and phantoms that still wait, as peers send those again.
impl<T> Graph<T> {
    pub(crate) fn to_stored(&self) -> StoredGraph {
        let knowledge = self.knowledge.iter().map(|(&origin, Knowledge { seen, promised })| {
            (origin, StoredKnowledge { seen: seen.clone(), promised: promised.clone() })
        });
        StoredGraph {
            own: self.own,
            delivered: self.delivered.clone(),
            context: self.context.clone(),
            stable: self.stable.clone(),
            knowledge: knowledge.collect(),
            vertices: self.history.vertices().clone(),
            edges: self.history.edges(),
            rising: self.rising.clone(),
        }
    }

    pub(crate) fn from_stored(stored: StoredGraph) -> Self {
        let knowledge = stored.knowledge.into_iter();
        let knowledge = knowledge.map(|(origin, StoredKnowledge { seen, promised })| {
            (origin, Knowledge { seen, promised })
        });
        let mut graph = Self {
            own: stored.own,
            delivered: stored.delivered,
            context: stored.context,
            stable: stored.stable,
            knowledge: knowledge.collect(),
            history: History::new(stored.vertices, stored.edges),
            recent: RecentPasts::default(),
            rising: stored.rising,
            inbox: Inbox::default(),
            phantoms: BTreeMap::new(),
        };
        graph.reset_recent();
        graph
    }
}

impl<T> Serialize for Graph<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_stored().serialize(serializer)
    }
}

impl<'de, T> Deserialize<'de> for Graph<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        StoredGraph::deserialize(deserializer).map(Self::from_stored)
    }
}
